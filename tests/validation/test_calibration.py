"""On data simulated from the model, the calibration tests reject at their nominal rate."""

import numpy as np
import pytest

from creditcycle import backtest
from tests.validation.simulated import graded

TRIALS = 480


def rejections(engine, grades, horizon):
    """The backtest of the true model, and its tests of single grades at single origins."""
    panel, spec = graded(11, 10 + horizon * TRIALS // grades, grades, engine)
    origins = {"from": "1810", "step": horizon}
    result = backtest(panel, specs={"true": spec}, origins=origins, horizon=horizon, paths=1000)
    tests = result.details["calibration_by_origin"].query("grade != 'all'")
    assert len(tests) == TRIALS
    return result, tests


def is_nominal(p_values):
    """Within three standard errors, at three sizes."""
    return all(
        abs(np.mean(p_values < size) - size) < 3 * np.sqrt(size * (1 - size) / len(p_values))
        for size in (0.05, 0.1, 0.5)
    )


def test_with_independent_defaults_both_tests_do():
    _, tests = rejections(None, 40, 1)
    assert is_nominal(tests["jeffreys_p_value"]) and is_nominal(tests["factor_p_value"])


@pytest.mark.parametrize("engine", ["state_space", "score_driven"])
def test_with_a_common_factor_only_the_test_that_allows_for_it_does(engine):
    result, tests = rejections(engine, 8, 3)
    assert is_nominal(tests["factor_p_value"])
    assert np.mean(tests["jeffreys_p_value"] < 0.05) > 0.12
    coverage = result.details["by_grouping"].query("by == 'rating'")["coverage"].iloc[0]
    assert coverage == pytest.approx(0.9, abs=0.035)
    assert result.details["calibration"]["factor_p_value"].min() > 0.05 / 9


def test_pds_that_are_too_low_are_rejected_over_the_origins():
    panel, spec = graded(0, 22, 2, "state_space", phi=0.3)
    spec["fixed"]["defaults[intercept]"] -= 0.8
    result = backtest(panel, specs={"m": spec}, origins={"from": "1810"}, horizon=1, paths=1000)
    assert result.details["calibration"]["factor_p_value"].max() < 0.01


def test_overlapping_horizons_count_each_default_once():
    panel, spec = graded(0, 20, 1, None)
    result = backtest(panel, specs={"m": spec}, origins={"from": "1805"}, horizon=3, paths=100)
    each = result.details["calibration_by_origin"].query("grade == 'G0'")
    pooled = result.details["calibration"].query("grade == 'G0'").iloc[0]
    assert (len(each), pooled["origins"]) == (13, 5)
    assert pooled["defaults"] == each["defaults"][::3].sum()
