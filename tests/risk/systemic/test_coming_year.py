"""The conditional one-year asset correlation."""

import pytest

import creditcycle as cc
from creditcycle.model import fitted_of
from creditcycle.simulation.forecast_inputs import Start
from tests.risk.models import ENGINES, covariates_only, one_factor


def row_of(model):
    return cc.asset_correlations(model).rows.iloc[0]


def test_an_annual_loading_shrinks_as_the_cohort_paper_says():
    row, beta = row_of(one_factor("state_space", 0.8, 0.9)), 0.8 * (1 - 0.9**2) ** 0.5
    assert row.conditional_signal_std == pytest.approx(beta)
    assert row.conditional_asset_correlation == pytest.approx(beta**2 / (1 + beta**2))
    assert row_of(one_factor("score_driven", 0.8, 0.9)).conditional_asset_correlation == 0


@pytest.mark.parametrize("engine", ENGINES)
def test_a_quarterly_one_is_the_spread_of_the_years_mean_over_paths(engine):
    model = one_factor(engine, 1.2, 0.7, "quarterly")
    # State-space paths start in the last known period, and score-driven ones in the one after.
    steps = 5 if engine == "state_space" else 4
    future = fitted_of(model).future(steps, start=Start(factors={}))
    means = list(future.each_chunk(lambda paths: paths.drivers[-4:, 0].mean(0).var(), 0, 16_384))
    expected = 1.2 * (sum(means) / len(means)) ** 0.5
    assert row_of(model).conditional_signal_std == pytest.approx(expected, rel=0.03)


def test_a_covariate_that_is_lagged_a_year_is_known():
    assert row_of(covariates_only("intercept", "lag(jobs, 12)")).conditional_signal_std == 0
    row = row_of(covariates_only("intercept", "jobs"))
    assert 0 < row.conditional_signal_std < row.signal_std
