"""Predicted, filtered and smoothed factors."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import logit

from creditcycle import fit, read_panel
from creditcycle.design.sample import observe
from creditcycle.engines.state_space import expectation_propagation, process
from creditcycle.engines.state_space.dynamics import lag_places
from creditcycle.engines.state_space.twin import expectation_propagation as twin
from creditcycle.model import fitted_of
from tests.engines.state_space import models
from tests.engines.state_space.models import SPECS, example, quadrature
from tests.simulated import OPTIONS, panel, tables

KINDS = ("predicted", "filtered", "smoothed")


def assert_near_quadrature(sample, values, within, nodes=281):
    exact, own = quadrature(sample, values, nodes), process(sample, values)
    for kind in KINDS:
        found, (means, deviations) = own.estimates(kind), exact.moments(kind)
        assert not found.warnings
        assert found.means[:, 0] == pytest.approx(means, abs=within)
        assert found.std_errors[:, 0] == pytest.approx(deviations, rel=0.04)


@pytest.mark.parametrize("name", SPECS)
def test_the_kernel_matches_its_twin(instruction_set, name):
    sample, values = example(name)
    lags = lag_places(sample.design)
    ours, theirs = (
        module.smooth(sample, lags, values) for module in (expectation_propagation, twin)
    )
    assert ours.means == pytest.approx(theirs.means, abs=2e-4)
    assert ours.covariances == pytest.approx(theirs.covariances, abs=2e-4)
    # A filtered value is the last smoothed one of the sample that ends there.
    shorter = observe(sample.design, sample.setting.panel, sample.periods[17])
    last = twin.smooth(shorter, lags, values)
    filtered = expectation_propagation.moments(sample, lags, values).means[
        expectation_propagation.FILTERED, 17
    ]
    state = expectation_propagation.state(
        sample, lags, values, 17, np.zeros((2 * len(lags),) * 2), np.zeros(2 * len(lags))
    )
    assert filtered == pytest.approx(last.means[-1], abs=1e-3)
    assert state.mean == pytest.approx(last.means[-2:].ravel(), abs=1e-3)


@pytest.mark.parametrize("name", ["one factor", "losses alone"])
def test_means_are_those_of_quadrature(name):
    assert_near_quadrature(*example(name), within=0.002)


@pytest.mark.parametrize(
    ("exposures", "truth"),
    [(9000, (-7.9, 1.6, 0.97)), (300, (-8.0, 1.0, 0.995)), (2, (-1.0, 2.0, -0.6))],
)
def test_means_hold_where_defaults_are_rare(exposures, truth):
    fitted = fitted_of(
        models.at_truth(models.default_rows(200, exposures, *truth), *truth, method="laplace")
    )
    assert_near_quadrature(fitted.sample, fitted.values, within=0.01)


def test_means_hold_when_a_crisis_follows_years_without_a_default():
    rows = models.default_rows(80, 2000, -30, 0, 0)
    rows.loc[70:72, "defaults"] = 150, 400, 20
    fitted = fitted_of(models.at_truth(rows, -7.0, 1.5, 0.97, method="laplace"))
    assert_near_quadrature(fitted.sample, fitted.values, within=0.01, nodes=1401)


def test_means_hold_with_many_small_cells_that_each_have_their_own_loading():
    """The hardest kind of data: the distributions are Gaussians cut off at one side."""
    rng, cells = np.random.default_rng(0), 150
    rows = pd.DataFrame({"period": np.repeat(range(2000, 2008), cells), "exposures": 1})
    rows["beta"] = np.tile(np.linspace(1, 3, cells), 8)
    rows["defaults"] = 1 * (rng.random(len(rows)) < np.repeat([0, 0, 0.7, 0, 0.02, 1, 0, 0], cells))
    fixed = {"defaults[intercept]": -5, "defaults[frailty1:beta]": 1, "phi[frailty1]": 0.6}
    spec = {"defaults": {"terms": ["intercept", "frailty1:beta"]}, "fixed": fixed}
    data = read_panel({"defaults": rows}, {"frequency": "annual"})
    fitted = fitted_of(fit(data, models.ONE_FACTOR | spec | {"estimation": {"method": "laplace"}}))
    exact, own = quadrature(fitted.sample, fitted.values), fitted.process
    for kind in KINDS:
        assert own.estimates(kind).means[:, 0] == pytest.approx(exact.moments(kind)[0], abs=0.03)


def test_a_billion_exposures_reveal_the_factor():
    truth = -4.0, 0.5, 0.9
    rows = models.default_rows(60, 10**9, *truth)
    model = models.at_truth(rows, *truth)
    revealed = (logit(rows["defaults"] / 10**9) + 4) / 0.5
    found = model.factors().rows
    assert found["value"].to_numpy() == pytest.approx(revealed, abs=1e-5)
    assert found["std_error"].to_numpy() == pytest.approx(2 / np.sqrt(rows["defaults"]), rel=0.05)
    assert model.fit.log_likelihood == pytest.approx(model.fit.laplace_log_likelihood, abs=1e-3)


def test_gaussian_blocks_give_the_dense_conditional_distributions():
    spec = {"factors": {"macro": 2, "frailty": 1}, "ar": {"macro1": 2, "macro2": 0}}
    fitted = fitted_of(models.imported(panel("macro", "edf", periods=30), spec))
    matrix, data, variances = models.gaussian_rows(fitted, 31)
    prior, period = models.stationary_covariance(fitted, 31), np.abs(matrix).argmax(axis=1) // 3
    for t in (0, 1, 2, 17, 29):
        for kind, last in (("predicted", t - 1), ("filtered", t), ("smoothed", 29)):
            seen = period <= last
            mean, covariance = models.conditional(
                np.zeros(93), prior, matrix[seen], data[seen], variances[seen]
            )
            found, own = fitted.process.estimates(kind), slice(3 * t, 3 * t + 3)
            assert found.means[t] == pytest.approx(mean[own], abs=1e-10)
            assert found.std_errors[t] ** 2 == pytest.approx(np.diag(covariance)[own], abs=1e-10)


def test_an_update_leaves_earlier_filtered_values_exactly_as_they_were():
    whole = tables(periods=40)
    early = {name: rows[rows["period"] < "2003-01"] for name, rows in whole.items()}
    late = {name: rows[rows["period"] >= "2003-01"] for name, rows in whole.items()}
    before = models.imported(read_panel(early, OPTIONS), SPECS["every block"])
    after = before.update(late)
    for kind in ("predicted", "filtered"):
        old = before.factors(kind).rows
        assert after.factors(kind).rows[: len(old)].equals(old)
    smoothed = before.factors("smoothed").rows
    assert not after.factors("smoothed").rows[: len(smoothed)].equals(smoothed)
    assert after.last_period == "2003-04"


def test_predictive_draws_have_the_predicted_moments():
    own = process(*example("every block"))
    draws, predicted = own.predictive_draws(), own.estimates("predicted")
    assert draws.mean(axis=2) == pytest.approx(predicted.means)
    assert draws.std(axis=2) == pytest.approx(predicted.std_errors)
