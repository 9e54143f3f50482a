"""The demo's panel really follows the migration paper's Table 2."""

import numpy as np
import pytest

from creditcycle import diagnostics, fit, read_panel, simulated
from tests.cases import case_json


@pytest.fixture(scope="module")
def at_table_2():
    panel = read_panel(simulated.sample_tables(), {"ratings": simulated.RATINGS})
    return fit(panel, case_json("migration", "spec_fixed"))


def test_its_values_are_the_tables():
    table = case_json("migration", "spec_fixed")["fixed"]
    factors = [*(f"macro{k}" for k in range(1, 5)), "frailty1", "frailty2"]
    ratings, series = simulated.RATINGS, simulated.SERIES
    for ours, name, rows, columns in (
        (simulated.REACTION, "A[{1}]", [""], factors),
        (simulated.PERSISTENCE, "B[{1}]", [""], factors),
        (simulated.MACRO_LOADINGS, "macro[{1}:series={0}]", series, factors),
        (simulated.MACRO_VARIANCES, "macro.variance[{0}]", series, [""]),
        (simulated.RATING_LOADINGS, "transitions[{1}:rating={0}]", ratings, factors),
        (simulated.CUTOFFS, "transitions.cutoff[{0},{1}]", ratings, ratings),
        (simulated.LGD_LOADINGS, "lgd[{1}]", [""], factors),
        (simulated.LGD_INTERCEPT, "lgd[intercept]", [""], [""]),
        (simulated.LGD_PRECISION, "lgd.precision", [""], [""]),
    ):
        theirs = [table.pop(name.format(row, column), 0) for row in rows for column in columns]
        assert np.ravel(ours).tolist() == theirs, name
    assert not table


def test_the_filter_at_those_values_leaves_only_noise(at_table_2):
    tests = diagnostics(at_table_2).rows
    assert tests[["pit_p_value", "pit_ljung_box_p_value"]].min().min() > 0.01 / len(tests)
    assert tests.query("block == 'macro'")["rms_error"].tolist() == pytest.approx([1] * 6, abs=0.2)
