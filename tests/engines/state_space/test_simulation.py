"""Future paths: their starts, shocks, scenarios and contagion."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import skew

from creditcycle import InputError
from creditcycle.engines.state_space.twin import simulation as twin
from creditcycle.model import fitted_of
from creditcycle.simulation.forecast_inputs import Start
from creditcycle.simulation.paths import RunOff
from tests.engines.state_space import models
from tests.simulated import panel

GAUSSIAN = {"factors": {"macro": 2, "frailty": 1}, "ar": {"macro1": 2, "macro2": 1, "frailty1": 0}}


def drawn(future, paths=40_960, seed=0):  # (horizon, drivers, paths)
    return np.concatenate(list(future.each_chunk(lambda own: own.drivers, seed, paths)), axis=2)


def scenario_of(fitted, **series):
    length = len(next(iter(series.values())))
    return pd.DataFrame({"period": fitted.sample.periods.stop + np.arange(length), **series})


def assert_gaussian(draws, mean, covariance):
    """Every mean and covariance of draws (variables, paths), within five standard errors."""
    deviations, error = np.sqrt(np.abs(np.diag(covariance))) + 1e-5, 5 / np.sqrt(draws.shape[1])
    assert np.all(np.abs(draws.mean(axis=1) - mean) < error * deviations)
    assert np.all(
        np.abs(np.cov(draws) - covariance) < 1.5 * error * np.outer(deviations, deviations)
    )


@pytest.fixture(scope="module")
def gaussian():
    return fitted_of(models.imported(panel("macro", "edf", periods=24), GAUSSIAN))


def dense_future(fitted, steps, seen):
    """The factors of 24 + steps periods, given the data of the first `seen`."""
    prior = models.stationary_covariance(fitted, 24 + steps)
    matrix, data, variances = models.gaussian_rows(fitted, 24 + steps)
    kept = np.abs(matrix).argmax(axis=1) // len(fitted.design.factors) < seen
    return models.conditional(
        np.zeros(len(prior)), prior, matrix[kept], data[kept], variances[kept]
    )


def macro_series(fitted):
    """Each series' loadings, variance, mean and scale."""
    design, values = fitted.design, dict(zip(fitted.design.index, fitted.values, strict=True))
    return {
        name: (
            np.array([values.get(f"macro[{f}:series={name}]", 0) for f in design.factor_names]),
            *(values[f"macro.{what}[{name}]"] for what in ("variance", "mean", "scale")),
        )
        for name in design.groups("macro")
    }


def test_paths_start_from_the_distribution_of_todays_factors(gaussian):
    mean, covariance = dense_future(gaussian, 4, 24)
    assert_gaussian(drawn(gaussian.future(4)).reshape(12, -1), mean[72:], covariance[72:, 72:])


@pytest.mark.parametrize("period", [0, 9])
def test_a_past_start_is_that_periods_filtered_distribution(gaussian, period):
    mean, covariance = dense_future(gaussian, 0, period + 1)
    own, start = slice(3 * period, 3 * period + 9), Start(period=f"2000-{period + 1:02d}")
    draws = drawn(gaussian.future(3, start=start)).reshape(9, -1)
    assert_gaussian(draws, mean[own], covariance[own, own])


def test_given_factors_are_exactly_the_first_periods(gaussian):
    draws = drawn(gaussian.future(2, start=Start(factors={"macro2": 2.0})))
    phi = gaussian.values[gaussian.design.index["phi[macro2]"]]
    assert np.all(draws[0].T == [0.0, 2.0, 0.0])
    assert_gaussian(draws[1, 1:], [2 * phi, 0], np.diag([1 - phi**2, 1]))


def test_a_shock_adds_its_impulse_response_to_every_path(gaussian):
    first, second = gaussian.values[gaussian.design.having("persistence", "macro1")]
    size = -2 * np.sqrt(1 - first**2 * (1 + second) / (1 - second) - second**2)
    shocked = drawn(gaussian.future(3, shock=np.array([-2.0, 0, 0])), 100)
    response = shocked - drawn(gaussian.future(3), 100)
    expected = size * np.array([1, first, first**2 + second])
    assert response[:, 0] == pytest.approx(np.tile(expected[:, None], 100))
    assert not response[:, 1:].any()


def test_a_scenario_conditions_jointly_even_beyond_the_horizon(gaussian):
    nan = np.nan
    scenario = scenario_of(gaussian, jobs=[nan, 5, nan, nan, 6], output=[0, nan, nan, -1, -2.0])
    mean, covariance = dense_future(gaussian, 5, 24)
    for name, (loadings, variance, centre, scale) in macro_series(gaussian).items():
        for step, value in scenario.get(name, pd.Series()).dropna().items():
            row = np.kron(np.eye(29)[24 + step], loadings)[None]
            mean, covariance = models.conditional(
                mean, covariance, row, (value - centre) / scale, [variance]
            )
    draws = drawn(gaussian.future(3, scenario=scenario)).reshape(9, -1)
    assert_gaussian(draws, mean[72:81], covariance[72:81, 72:81])


def test_a_scenario_for_covariates_is_the_dense_conditional_distribution():
    """`jobs` is both in the macro block and a covariate; `output` and `spread` follow the VAR."""
    spec = {
        "factors": {"macro": 1, "frailty": 1},
        "macro": {"series": ["jobs", "gdp"]},
        "edf": {"terms": ["firm", "frailty1", "jobs", "spread", "lag(spread, 1)", "output"]},
    }
    fitted = fitted_of(models.imported(panel("macro", "edf"), spec))
    free = fitted.future(4)
    variables, drivers = fitted.drivers.variables, fitted.drivers.all
    place = {
        (variables[atom.variable].name, atom.lag): k
        for k, driver in enumerate(drivers)
        for atom in driver.atoms
    }
    # Without the scenario the drivers are jointly Gaussian, so condition their moments.
    plain = drawn(free, 409_600, seed=1).reshape(4 * len(drivers), -1)
    given = [("spread", 0, 3.0), ("spread", 3, 3.5), ("jobs", 2, 3.2)]
    matrix = np.eye(len(plain))[[step * len(drivers) + place[name, 0] for name, step, _ in given]]
    moments = fitted.design.recipe.standardisation
    data = np.array([(value - moments[name][0]) / moments[name][1] for name, _, value in given])
    mean, covariance = models.conditional(
        plain.mean(axis=1), np.cov(plain), matrix, data, np.zeros(3)
    )
    scenario = scenario_of(fitted, spread=[3.0, None, None, 3.5], jobs=[None, None, 3.2, None])
    draws = drawn(
        fitted.future(4, scenario=scenario.astype({"spread": float, "jobs": float})), 10_240
    )
    assert_gaussian(draws.reshape(len(plain), -1), mean, covariance)
    assert np.abs(matrix @ draws.reshape(len(plain), -1) - data[:, None]).max() < 1e-9


def test_a_start_after_quiet_periods_has_their_skewness():
    rows = models.default_rows(60, 9000, -9.0, 0.3, 0.9)
    rows.loc[54:, "defaults"] = 0
    fitted = fitted_of(models.at_truth(rows, -7.9, 1.6, 0.97, method="laplace"))
    exact = models.quadrature(fitted.sample, fitted.values, 1401)
    draws = drawn(fitted.future(1, start=Start(period="1904-12")), 409_600)[0, 0]
    mass, (mean, deviation) = (
        exact.masses["filtered"][-1],
        (m[-1] for m in exact.moments("filtered")),
    )
    assert skew(draws) == pytest.approx(mass @ ((exact.grid - mean) / deviation) ** 3, rel=0.2)
    worst = np.interp(0.999, np.cumsum(mass), exact.grid + 0.005)
    gaussian = mean + 3.09 * deviation
    assert abs(np.quantile(draws, 0.999) - worst) < 0.25 * abs(gaussian - worst)


@pytest.mark.parametrize("block", ["defaults", "transitions"])
def test_paths_with_contagion_match_the_twin(instruction_set, block):
    by = "sector" if block == "defaults" else "rating"
    terms = [
        by,
        "frailty1",
        f"contagion({by})",
        "lag(jobs, 2):frailty1",
        "spline(spread, -1, 0, 1)",
    ]
    spec = {"factors": {"frailty": 1}, "blocks": [block], block: {"terms": terms}}
    fixed = {f"{block}[contagion({by})]": 0.15}
    fitted = fitted_of(models.imported(panel("macro", block), spec | {"fixed": fixed}))
    future = fitted.future(5)
    plan = fitted.process.plan(future.members[0].inputs, np.zeros(1))
    ours, theirs = drawn(future, 4096), twin.simulate(plan, fitted.drivers, 0, 4096)
    for one, other in ((ours, theirs), (ours[-1] * ours[-2, :1], theirs[-1] * theirs[-2, :1])):
        error = np.sqrt((one.var(axis=-1) + other.var(axis=-1)) / 4096)
        assert np.all(np.abs(one.mean(axis=-1) - other.mean(axis=-1)) <= 4.5 * error + 1e-9)
    assert np.abs(ours - ours.mean(axis=2, keepdims=True))[-1].mean(axis=1).min() > 0


def test_contagion_follows_the_paths_own_defaults():
    spec = {
        "factors": {"frailty": 1},
        "defaults": {"terms": ["sector", "frailty1:sector", "contagion(sector)"]},
    }
    fitted = fitted_of(models.imported(panel("defaults"), spec))
    future, cells = fitted.future(2), fitted.cells("defaults")
    draws, recipe = drawn(future), fitted.design.recipe.contagion["sector"]
    pds = 1 / (1 + np.exp(-future.signals("defaults", cells.frame).on(draws)[0]))
    member = cells.frame["sector"].to_numpy() == np.array(recipe.levels)[:, None]
    history = fitted.panel.table("defaults").groupby(["period", "sector"])["defaults"].sum()
    trailing = history.unstack().to_numpy()[-11:].sum(axis=0)[:, None] + member * cells.size @ pds
    constant, matrix = recipe.weights(12 * member @ cells.size)
    surprise = draws[1, 1:] - (constant[:, None] + matrix @ trailing)
    variance = matrix**2 @ (member * cells.size @ (pds * (1 - pds))).mean(axis=1)
    assert np.all(np.abs(surprise.mean(axis=1)) < 4 * np.sqrt(variance / draws.shape[2]))
    assert surprise.var(axis=1) == pytest.approx(variance, rel=0.05)


def test_paths_are_keyed_by_seed_and_number(gaussian):
    paths = gaussian.future(3).paths
    whole = paths(7, 2, 4096).drivers
    assert np.array_equal(paths(7, 2, 2048 + 13).drivers, whole[..., :13])
    assert np.array_equal(gaussian.future(2).paths(7, 2, 4096).drivers, whole[:2])
    assert not np.isin(paths(7, 3, 4096).drivers, whole).any()
    assert not np.isin(paths(8, 2, 4096).drivers, whole).any()


def test_a_portfolio_cannot_drive_the_factors(gaussian):
    with pytest.raises(InputError, match="score_driven"):
        gaussian.future(2, run_off=RunOff(pd.DataFrame(), *np.ones((4, 1))))
