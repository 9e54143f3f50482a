"""t-values, p-values and intervals, against the cohort paper's Table 4 and a closed form."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logit

import creditcycle as cc
from creditcycle.estimation.intervals import wald
from creditcycle.model import fitted_of
from tests.risk.models import one_factor


def test_an_intercept_has_the_log_odds_usual_interval():
    rows = pd.DataFrame({"period": [2000, 2001], "exposures": 50, "defaults": [20, 21]})
    model = cc.fit(cc.read_panel({"defaults": rows}, {"frequency": "annual"}), {"factors": {}})
    law, row = stats.norm(logit(0.41), (1 / 41 + 1 / 59) ** 0.5), model.parameters.iloc[0]
    assert row.t_value == pytest.approx(law.mean() / law.std(), rel=1e-4)
    assert row.p_value == pytest.approx(2 * law.sf(0), rel=1e-3)
    assert (row.lower, row.upper) == pytest.approx(law.interval(0.95), abs=1e-4)


def test_one_end_of_the_cohort_papers_intervals_gives_the_other():
    """Its AR(1) model of investment grade has φ 0.85 [−0.35, 0.99] and β 0.69 [0.19, 2.47]."""
    design = fitted_of(one_factor("state_space")).design
    places = [design.index[name] for name in ("phi[frailty1]", "defaults[frailty1]")]
    values, errors = np.ones(len(design.index)), np.full(len(design.index), np.nan)
    values[places] = 0.85, 0.69
    errors[places] = (1 - 0.85**2) * np.arctanh([0.85, 0.35]).sum(), 0.69 * np.log(0.69 / 0.19)
    found = wald(design, values, errors / 1.96)
    assert found["lower"][places] == pytest.approx([-0.35, 0.19], abs=1e-3)
    assert found["upper"][places] == pytest.approx([0.99, 2.47], rel=0.02)
    assert all(np.isnan(np.delete(each, places)).all() for each in found.values())
