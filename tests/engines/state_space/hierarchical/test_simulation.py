"""Future paths against the dense posterior, in which the future is periods without data."""

import numpy as np
import pandas as pd
import pytest

from creditcycle import fit, forecast, simulate_losses
from creditcycle.design.sample import observe
from creditcycle.engines.state_space.hierarchical import twin
from creditcycle.engines.state_space.hierarchical.effects import (
    EffectsPlan,
    effects_twin,
    simulate_effects,
)
from creditcycle.engines.state_space.hierarchical.layout import lay_out
from creditcycle.model import fitted_of
from creditcycle.simulation.forecast_inputs import Start
from creditcycle.simulation.shifts import Noise, Shift, ShiftedBatch
from tests.engines.state_space.hierarchical.models import (
    BASE,
    QUARTERS,
    SPECS,
    example,
    fixed_model,
    panel,
)

FUTURE = pd.DataFrame({"period": QUARTERS[18:22], "jobs": [1.5, 2, 1, 0], "output": [-1, 0, 2, 1]})


def drawn(future, paths=20_480):
    return np.concatenate(list(future.each_chunk(lambda each: each.drivers, 0, paths)), axis=-1)


def under_scenario(fitted, **options):
    scenario = fitted.panel.read_scenario(FUTURE)
    return fitted.future(4, scenario=scenario, **options)


def test_signals_have_the_posteriors_mean_and_covariance():
    fitted = fitted_of(fixed_model("Gaussian"))
    values, future = fitted.values, under_scenario(fitted)
    cells = fitted.cells("edf").frame
    signals = future.signals("edf", cells).on(drawn(future)).reshape(12, -1)

    longer = observe(
        fitted.design, fitted.panel.updated({"macro": FUTURE}), fitted.sample.periods[-1] + 4
    )
    layout = lay_out(longer)
    dense, ahead = twin.approximate(layout, values), slice(-5, -1)
    own = dict(zip(fitted.design.index, values, strict=True))
    loadings = np.column_stack(
        [[own[f"edf[frailty1:firm={f}]"] for f in cells["firm"]], own["edf.deviation"] * np.eye(3)]
    )
    means = dense.mode[:, ahead].copy()
    means[0] += np.add(*layout.macro_parts(values[None]))[ahead, 0, 0]
    mean = ((loadings @ means).T + [own[f"edf[firm={f}]"] for f in cells["firm"]]).ravel()
    between = dense.covariance[:, ahead][..., ahead]
    covariance = np.einsum("aj,jskt,bk->satb", loadings, between, loadings).reshape(12, 12)
    scale = np.sqrt(np.diag(covariance))
    assert np.abs((signals.mean(axis=1) - mean) / scale).max() < 0.03
    assert np.abs((np.cov(signals) - covariance) / np.outer(scale, scale)).max() < 0.05


def test_a_shock_follows_the_autoregression():
    fitted = fitted_of(fixed_model("Gaussian"))
    plain, shocked = (drawn(fitted.future(3, shock=np.array([k])), 100)[:, 0] for k in (0.0, 2.0))
    first, second = 0.8, -0.3
    size = 2 * np.sqrt((1 - (first / (1 - second)) ** 2) * (1 - second**2))
    expected = size * np.array([1, first, first**2 + second])
    assert shocked - plain == pytest.approx(np.tile(expected[:, None], 100))


def test_starts_set_the_first_periods_factor():
    model = fixed_model("Gaussian")
    fitted = fitted_of(model)
    chosen = drawn(under_scenario(fitted, start=Start(factors={"frailty1": 2.0})), 100)
    assert chosen[0, 0] == pytest.approx(2.0)
    past = drawn(fitted.future(1, start=Start(period="2002-Q3")))[0, 0]
    then = model.factors().rows.set_index("period").loc["2002-Q3"]
    assert (past.mean(), past.std()) == pytest.approx((then["value"], then["std_error"]), abs=0.02)


def test_volatility_scales_each_paths_shocks():
    fixed = {"defaults[intercept]": -4, "defaults[frailty1]": 0.5}
    spec = {**BASE, "ar": 0, "volatility": 3, "defaults": {"terms": ["intercept", "frailty1"]}}
    factors = drawn(fitted_of(fit(panel("defaults"), {**spec, "fixed": fixed})).future(30))[:, 0]
    # The mean of exp(2·a·u) over a uniform u from −1 to 1 is sinh(2a) / 2a.
    twice = 2 * np.log(3) * np.exp(-np.arange(30) / 12)
    assert np.mean(factors**2, axis=1) == pytest.approx(np.sinh(twice) / twice, rel=0.07)
    assert np.corrcoef(np.abs(factors[:2]))[0, 1] > 0.2


def test_an_obligor_follows_its_cells_deviation():
    """So a large book of one cell has that cell's band for its loss distribution."""
    model = fixed_model("two factors, and deviations with momentum")
    band = forecast(model, horizons=[4], where={"region": "r1"}, paths=20_000).rows.iloc[0]
    book = [{"region": "r1", "ead": 1, "lgd": 1, "count": 1e7}]
    losses = simulate_losses(model, book, horizons=[4], levels=[0.95], paths=20_000).rows.iloc[0]
    assert losses["mean"] / 1e7 == pytest.approx(band["pd"], rel=0.002)
    assert losses["value_at_risk"] / 1e7 == pytest.approx(band["pd_upper"], rel=0.01)


def test_an_update_gives_what_filtering_the_whole_history_does():
    name = "own scales, drives and shifts"
    sample, values = example(name)
    fixed = dict(zip(sample.design.index, values.tolist(), strict=True))
    early = fit(panel(), {**SPECS[name], "fixed": fixed, "sample": {"to": QUARTERS[14]}})
    later = {t: panel().table(t).query("period > @QUARTERS[14]") for t in panel().tables}
    updated, whole = early.update(later).factors().rows, fixed_model(name).factors().rows
    pd.testing.assert_frame_equal(updated, whole, atol=1e-6)
    pd.testing.assert_frame_equal(early.factors().rows, whole[:15], atol=1e-6)


def test_the_estimates_recover_a_simulated_panel_of_many_cells():
    spec = {
        **BASE,
        "defaults": {"deviations": {}},
        "factor_terms": {"frailty1": {"shifts": ["jobs"]}},
    }
    model = fit(panel("defaults", "macro", periods=40, regions=25, firms=10**6, response=0.5), spec)
    found = model.parameters.set_index("name")["estimate"]
    assert model.fit.converged and not lay_out(fitted_of(model).sample).by_period
    assert found["defaults.noise"] == pytest.approx(0.05, abs=0.02)
    step = found["defaults.deviation"] * np.sqrt(1 - found["defaults.phi"] ** 2)
    assert step == pytest.approx(0.4 * np.sqrt(1 - 0.95**2), rel=0.2)
    assert found["frailty1.shifts[jobs]"] > 0


@pytest.mark.parametrize("from_today", [True, False])
def test_effects_are_the_twins(instruction_set, from_today):
    """Two factors, three lasting deviations and a cell with noise alone, on a ragged batch."""
    rng, (draws, n, steps, paths) = np.random.default_rng(0), (3, 5, 4, 1_003)
    means, errors = rng.normal(size=(draws, n, 2)), rng.normal(size=(draws, 2, n, 2))
    dynamics, sizes = rng.uniform(-0.5, 1, (draws, n, 3)), rng.random((draws, 4, 2))
    plan = EffectsPlan(means, errors, dynamics, sizes, np.int32([2, -1, 3, 4]), from_today, 1)
    draw, start = (rng.integers(most, size=paths, dtype="i4") for most in (draws, 4))
    moved = Noise(np.zeros(0), rng.normal(size=(steps, 10)), np.zeros((steps, 0)))
    shifted = ShiftedBatch.of(Shift(moved, np.ones(paths, bool)), steps, once=0, normals=10)
    scales, drivers = rng.uniform(0.5, 2, (steps, paths)), np.zeros((steps, 6, paths))
    simulate_effects(plan, 7, 0, draw, start, scales, shifted, drivers)
    normals = shifted.drawn.normals
    assert drivers[:, 2:] == pytest.approx(effects_twin(plan, draw, start, scales, normals))
    assert not drivers[:, :2].any()
    own = (normals - moved.normals[..., None])[:, 3:].reshape(-1, paths)
    assert own @ own.T / paths == pytest.approx(np.eye(len(own)), abs=0.17)
