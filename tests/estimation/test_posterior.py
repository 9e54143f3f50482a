"""The parameters' draws against closed forms and quadrature, and the priors' gradient."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, log_expit, softmax

from creditcycle import Spec, fit, forecast, read_panel
from creditcycle.design.sample import observe
from creditcycle.engines.registry import design_of
from creditcycle.estimation.hmc import effective_sizes, run_chains
from creditcycle.estimation.non_centring import NonCentring
from creditcycle.estimation.priors import WeakPrior, marginals
from creditcycle.estimation.starts import Guess
from creditcycle.estimation.transforms import Transform
from creditcycle.model import fitted_of
from tests import simulated
from tests.engines.state_space.hierarchical.models import SPECS, panel


def test_chains_draw_a_skewed_distribution_with_a_bound():
    """The log of an exponential, and a half-normal."""

    def log_density(points):
        x, y = points.T
        height = np.where(y >= 0, x - np.exp(x) - y**2 / 2, -np.inf)
        return height, np.column_stack([1 - np.exp(x), -y])

    chains = run_chains(log_density, np.zeros(2), np.eye(2), 1_500, np.random.default_rng(0))
    x, y = chains.points.reshape(-1, 2).T
    shares = np.array([0.05, 0.5, 0.95])
    assert np.mean(np.exp(x)[:, None] < -np.log1p(-shares), axis=0) == pytest.approx(
        shares, abs=0.02
    )
    assert y.mean() == pytest.approx(np.sqrt(2 / np.pi), abs=0.04)


def test_effective_sizes_are_those_of_an_autoregression():
    points = np.random.default_rng(0).standard_normal((400, 8, 40))
    for t in range(1, 400):
        points[t] = 0.6 * points[t - 1] + 0.8 * points[t]
    assert effective_sizes(points).mean() == pytest.approx(3_200 * 0.4 / 1.6, rel=0.12)


@pytest.mark.parametrize(("engine", "priors"), [("state_space", "weak"), ("score_driven", "flat")])
def test_a_pd_from_three_defaults_has_its_posteriors_mean_and_band(engine, priors):
    """A model that was fitted without priors takes them when its parameters are first drawn."""
    rows = pd.DataFrame({"period": [2001, 2002, 2003], "exposures": 400, "defaults": [0, 2, 1]})
    spec = {"engine": engine, "factors": {}, "estimation": {"priors": priors}}
    model = fit(read_panel({"defaults": rows}), spec)
    odds = np.linspace(-14, -2, 4_001)
    prior = -0.5 * ((odds - np.log(3.5 / 1_197.5)) / 3) ** 2
    weights = softmax(prior + 3 * log_expit(odds) + 1_197 * log_expit(-odds))
    upper = expit(odds[np.searchsorted(np.cumsum(weights), 0.95)])
    # The PD has a spread of 0.58 of its mean, and 256 draws are worth about 130.
    found = forecast(model, parameters="uncertain", paths=4_096).rows.iloc[0]
    within = 3 * 0.58 / np.sqrt(130)
    assert found["pd"] == pytest.approx(weights @ expit(odds), rel=within)
    assert found["pd_upper"] == pytest.approx(upper, rel=within)
    held = forecast(model).rows.iloc[0]
    assert held["pd_upper"] == pytest.approx(held["pd"])


def test_persistence_and_scale_against_quadrature():
    """Ten years of one Gaussian series, with only those two free."""
    edfs = panel("edf", periods=40, regions=1)
    fixed = {"edf[firm=r0]": -5.4, "edf.variance[r0]": 0.04}
    spec = {"engine": "state_space", "factors": {"frailty": 1}, "fixed": fixed}
    fitted = fitted_of(
        fit(edfs, {**spec, "estimation": {"priors": "weak", "parameter_draws": 2_400}})
    )
    errors = fitted.sample.block("edf").data[:, 0] + 5.4
    x, y = (
        each.ravel() for each in np.meshgrid(np.linspace(0, 3.7, 60), np.linspace(-2.5, 1.5, 60))
    )
    apart = np.abs(np.arange(40)[:, None] - np.arange(40))
    covariances = np.exp(2 * y)[:, None, None] * np.tanh(x)[:, None, None] ** apart + 0.04 * np.eye(
        40
    )
    squares = np.linalg.solve(covariances, errors) @ errors
    heights = -0.5 * (np.linalg.slogdet(covariances)[1] + squares)
    heights -= 0.5 * ((x - np.arctanh(np.exp(-1 / 14))) / 0.5) ** 2
    weights = softmax(heights - 0.5 * ((y - np.log(0.5)) / 0.6) ** 2)
    draws, index = fitted.posterior.draws, fitted.design.index
    found = np.arctanh(draws[:, index["phi[frailty1]"]]), np.log(draws[:, index["edf[frailty1]"]])
    for grid, own in zip((x, y), found, strict=True):
        spread = np.sqrt(weights @ (grid - weights @ grid) ** 2)
        assert own.mean() == pytest.approx(weights @ grid, abs=0.1 * spread)
        assert own.std() == pytest.approx(spread, rel=0.08)


def transform_of(data, spec):
    design = design_of(data, Spec.of({**spec, "estimation": {"priors": "weak"}}))
    sample = observe(design, data, design.periods[-1])
    guess = Guess.of(sample)
    units = guess.units(np.ones(len(design.factors)))
    return sample, Transform(design, units), marginals(sample, guess.values, units)


def differences(function, point):
    steps = 1e-6 * np.eye(len(point))
    return (function(point + steps) - function(point - steps)) / 2e-6


@pytest.mark.parametrize("rated", [False, True])
def test_the_priors_gradient(rated):
    spec = {**SPECS["own scales, drives and shifts"], "macro": {"signs": {"jobs": 1, "output": -1}}}
    if rated:
        spec = {"engine": "state_space", "factors": {"frailty": 1}}
    sample, transform, own = transform_of(
        simulated.panel("transitions") if rated else panel(), spec
    )
    prior, point = WeakPrior(sample, transform, own), transform.points(own.centre[None])[0]
    point += 0.3 * np.random.default_rng(0).standard_normal(len(point))
    _, in_points, in_values = prior(point[None], transform.values(point[None]))
    expected = differences(lambda points: prior(points, transform.values(points))[0], point)
    found = in_points + transform.gradient(point[None], in_values)
    assert found[0] == pytest.approx(expected, abs=1e-5)


def test_non_centring_has_the_jacobian_and_gradient_that_it_claims():
    _, transform, own = transform_of(panel(), SPECS["own scales, drives and shifts"])
    scaling, mode = NonCentring(transform), transform.points(own.centre[None])[0]
    point, slopes = np.random.default_rng(0).standard_normal((2, len(mode))) / 2 + [mode, 0 * mode]
    jacobian = differences(lambda points: scaling.centred(points, mode), point)
    assert scaling.slopes.sum() == pytest.approx(0.9 * 3)
    assert np.linalg.slogdet(jacobian)[1] == pytest.approx((point - mode) @ scaling.slopes)
    found = scaling.gradient(scaling.centred(point[None], mode), mode, slopes[None])
    assert found[0] == pytest.approx(jacobian @ slopes, abs=1e-6)
