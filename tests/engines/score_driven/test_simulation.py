from functools import cache

import numpy as np
import pandas as pd
import pytest

from creditcycle import InputError, fit, read_panel
from creditcycle.engines.score_driven.simulation import simulate, simulate_twin
from creditcycle.model import fitted_of
from creditcycle.simulation.forecast_inputs import Start
from creditcycle.simulation.paths import RunOff
from tests import simulated
from tests.cases import case_json, case_panel
from tests.engines.score_driven.specs import AWKWARD
from tests.risk.portfolio.books import letters_model

PATHS = 6_000


@cache
def awkward(name):
    panel, spec = AWKWARD[name]
    return fitted_of(simulated.plausible_model(panel(), spec))


def universe_of(fitted, horizon, **options):
    inputs = fitted.future(horizon, **options).members[0].inputs
    shock = options.get("shock", np.zeros(len(fitted.design.factors)))
    return fitted.process.universe(inputs, shock, options.get("run_off"))


def assert_same_law(ours, theirs):
    """Means, squares and products of neighbours agree within 4.5 standard errors. (..., paths)"""
    both = np.concatenate([ours, theirs], axis=-1)
    centre, scale = both.mean(-1, keepdims=True), both.std(-1, keepdims=True) + 1e-9
    for moment in (lambda z: z, lambda z: z**2, lambda z: z * np.roll(z, 1, axis=1)):
        a, b = (moment((x - centre) / scale) for x in (ours, theirs))
        error = np.sqrt(a.var(-1) / a.shape[-1] + b.var(-1) / b.shape[-1])
        assert (np.abs(a.mean(-1) - b.mean(-1)) <= 4.5 * error + 1e-5).all()


@cache
def twin_paths(name):
    return simulate_twin(universe_of(awkward(name), 7), 1, 0, PATHS)


@pytest.mark.parametrize("name", AWKWARD)
def test_kernel_and_twin_draw_from_one_law(instruction_set, name):
    assert_same_law(
        simulate(universe_of(awkward(name), 7), 1, 0, PATHS).drivers, twin_paths(name).drivers
    )


def test_so_they_do_with_seven_ratings(instruction_set):
    universe = universe_of(fitted_of(letters_model()), 7)
    ours, theirs = simulate(universe, 1, 0, PATHS), simulate_twin(universe, 1, 0, PATHS)
    assert_same_law(ours.drivers, theirs.drivers)


@pytest.mark.parametrize(
    "name", ["an LGD factor in months without defaults", "a year with no data"]
)
def test_a_portfolio_runs_off_as_in_the_twin(instruction_set, name):
    fitted = awkward(name)
    cells = fitted.cells(fitted.pd_block).frame.iloc[[0, 1, 2, 2]]
    own_lgd = [np.nan if "lgd" in fitted.design.blocks else 0.6, 0.3, 0.45, 1.0]
    run_off = RunOff(
        cells,
        np.array([90.0, 40, 25, 3]),
        np.array([1.0, 2, 1, 30]),
        np.array(own_lgd),
        np.array([0, 0, 1, 2]),
    )
    universe = universe_of(fitted, 9, run_off=run_off)
    ours, theirs = simulate(universe, 2, 0, PATHS), simulate_twin(universe, 2, 0, PATHS)
    assert_same_law(ours.losses, theirs.losses)
    assert_same_law(ours.drivers, theirs.drivers)
    assert ours.losses[:, 2].sum(axis=0).max() <= 90  # three obligors can default only once each


def test_factors_have_the_closed_form_moments(instruction_set):
    """Scaled scores are uncorrelated with unit variance. That needs an information known in
    advance, so there are no LGDs here: their number is the period's own defaults."""
    spec = case_json("migration", "spec_fixed") | {"blocks": ["macro", "transitions"]}
    spec["fixed"] = {name: value for name, value in spec["fixed"].items() if name[:3] != "lgd"}
    fitted = fitted_of(fit(case_panel("migration"), spec))
    paths = simulate(universe_of(fitted, 13), 3, 0, 20_000).drivers[-1]
    a, b = (fitted.values[fitted.design.having(role)] for role in ("reaction", "persistence"))
    today = fitted.process.estimates("predicted").means[-1]
    scores = (paths.T - b**12 * today) / (a * np.sqrt((1 - b**24) / (1 - b**2)))
    assert np.abs(scores.mean(axis=0)).max() < 4 / np.sqrt(20_000)
    assert np.abs(np.cov(scores.T) - np.eye(6)).max() < 4.5 * np.sqrt(2 / 20_000)
    np.testing.assert_allclose(np.diag(fitted.covariance), a**2 / (1 - b**2))


def test_a_path_is_the_same_however_many_are_asked_for(instruction_set):
    universe = universe_of(awkward("every block"), 5)
    assert np.array_equal(
        simulate(universe, 4, 2, 13).drivers, simulate(universe, 4, 2, 200).drivers[..., :13]
    )
    assert not np.array_equal(
        simulate(universe, 4, 2, 13).drivers, simulate(universe, 4, 3, 13).drivers
    )


def test_a_shock_decays_as_the_orders_say():
    fitted = awkward("Student t, with longer lags")
    base, shocked = (
        simulate(universe_of(fitted, 4, shock=np.array([k, 0, 0.0])), 5, 0, PATHS).drivers[:, 0]
        for k in (0, 2)
    )
    a, b = (
        fitted.values[fitted.design.having(role, "macro1")] for role in ("reaction", "persistence")
    )
    expected = [a[0], a[1] + b[0] * a[0]]
    expected += [a[2] + b[0] * expected[1] + b[1] * expected[0]]
    expected += [b[0] * expected[2] + b[1] * expected[1]]
    np.testing.assert_allclose((shocked - base).mean(axis=1), 2 * np.array(expected), atol=2e-3)


@pytest.mark.parametrize("factors", [2, 3, 4])
def test_a_whole_scenario_of_a_macro_model_is_the_filter_on_that_data(instruction_set, factors):
    """This bounds the effect of single precision, in which three or more scores are scaled."""
    tables, spec = simulated.tables("macro"), {"factors": {"macro": factors}, "p": 2, "q": 2}
    whole = read_panel(tables, simulated.OPTIONS)
    model = simulated.plausible_model(whole, spec | {"sample": {"to": "2006-12"}})
    scenario = whole.frame("macro").iloc[84:]
    paths = fitted_of(model).future(12, scenario=scenario).paths(0, 0, 8)
    later = fitted_of(model.update({"macro": tables["macro"].iloc[84:]}))
    np.testing.assert_allclose(paths.drivers[..., 5], later.factors[84:], atol=1e-5)


@pytest.mark.parametrize("factors", [7, 9])
def test_so_it_is_with_many_factors_and_heavy_tails(instruction_set, factors):
    macro = pd.DataFrame(np.random.default_rng(0).standard_normal((60, 14))).add_prefix("x")
    macro["period"] = [f"{2000 + t // 12}-{t % 12 + 1:02d}" for t in range(60)]
    whole = read_panel({"macro": macro})
    spec = {"factors": {"macro": factors}, "macro": {"distribution": "student_t"}}
    model = simulated.plausible_model(whole, spec | {"sample": {"to": "2003-12"}})
    paths = fitted_of(model).future(12, scenario=whole.frame("macro").iloc[48:]).paths(0, 0, 24)
    later = fitted_of(model.update({"macro": macro.iloc[48:]}))
    np.testing.assert_allclose(paths.drivers[..., 21], later.factors[48:], atol=1e-5)


def test_a_past_start_has_that_periods_signals():
    fitted = awkward("covariates and contagion")
    period = fitted.design.frequency.parse("2004-06")
    future = fitted.future(1, start=Start(period="2004-06"))
    drivers = future.paths(0, 0, 1).drivers[0, :, 0]
    names = future.members[0].inputs.drivers.variables
    covariates = fitted.sample.setting.covariates
    checked = 0
    for value, driver in zip(drivers, future.members[0].inputs.drivers.all, strict=True):
        if len(driver.atoms) == 1 and driver.factor < 0:
            atom = driver.atoms[0]
            if atom.lag or names[atom.variable].source == "contagion":
                expected = covariates.at(names[atom.variable], np.array([period - atom.lag]))
                assert value == pytest.approx(expected[0])
                checked += 1
    assert checked == 5
    np.testing.assert_allclose(drivers[:2], fitted.factors[period - fitted.sample.periods.start])


def test_rare_events_leave_paths_finite_and_marked(instruction_set):
    rows = pd.DataFrame({"period": ["2000-01", "2000-02"], "exposures": 100, "defaults": 0})
    fixed = {"defaults[intercept]": -11.0, "A[frailty1]": 1.0, "B[frailty1]": 0.99}
    model = simulated.plausible_model(
        read_panel({"defaults": rows}, {"frequency": "monthly"}),
        {"factors": {"frailty": 1}},
        **fixed,
    )
    paths = simulate(universe_of(fitted_of(model), 60), 6, 0, 5_000)
    assert np.isfinite(paths.drivers).all()
    jolted = paths.jolted < 60
    assert 0.02 < jolted.mean() < 0.2
    assert paths.drivers[:, 0, ~jolted].max() < 1 < paths.drivers[:, 0, jolted].max(axis=0).min()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": Start(period="1999-12")}, "only from 2000-01 to 2008-01"),
        ({"start": Start(factors={"macro9": 1})}, "macro9"),
        (
            {"scenario": pd.DataFrame({"period": [2008 * 12 + 1], "jobs": [1.0]})},
            "must begin in 2008-01",
        ),
        ({"scenario": pd.DataFrame({"period": [2008 * 12], "job": [1.0]})}, "the panel has jobs"),
    ],
)
def test_impossible_futures_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        awkward("every block").future(3, **options)
