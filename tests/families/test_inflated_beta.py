"""Simulated LGDs with mass at 0 and 1, from estimation to forecasts and losses."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import creditcycle as cc
from creditcycle import kernel
from creditcycle.families.inflated_beta import InflatedBeta
from tests.notices import codes

FAMILY = {"family": "inflated_beta"}
YEARS = np.arange(1990, 2020)


def sample(zeros, ones, count=1500):
    rng = np.random.default_rng(5)
    kind = rng.choice(3, count, p=[zeros, 1 - zeros - ones, ones])
    return np.choose(kind, [0.0, rng.beta(1.4, 1.6, count), 1.0])


def panel(lgds):
    failed = np.random.default_rng(2).binomial(1000, 0.05, len(YEARS))
    defaults = pd.DataFrame({"period": YEARS, "exposures": 1000, "defaults": failed})
    losses = pd.DataFrame({"period": np.resize(YEARS, len(lgds)), "lgd": lgds})
    return cc.read_panel({"defaults": defaults, "lgd": losses})


@pytest.mark.parametrize("engine", ["score_driven", "state_space"])
@pytest.mark.parametrize("ends", [(0.6, 0.05), (0.6, 0), (0, 0.3), (0, 0), (0.7, 0.3)])
def test_the_mean_is_the_samples_whichever_ends_occur(engine, ends):
    lgds = sample(*ends)
    spec = {"engine": engine, "factors": {"lgd": 1}, "lgd": FAMILY, "estimation": {"starts": 2}}
    model = cc.fit(panel(lgds), spec)
    assert "not_converged" not in codes(model)
    assert cc.forecast(model, horizons=[3]).rows["lgd"][0] == pytest.approx(lgds.mean(), abs=0.005)


def test_every_answer_has_the_masses():
    lgds = sample(0.6, 0.1)
    written = np.select([lgds == 0, lgds == 1], [-0.1, 1.2], lgds)
    model = cc.fit(panel(written), {"factors": {}, "lgd": FAMILY})
    assert "lgd_boundary" in codes(model)
    diagnosis = cc.diagnostics(model)
    fitted = diagnosis.details["lgds"].iloc[0]
    masses = (np.mean(lgds == 0), np.mean(lgds == 1))
    assert (fitted["mass_at_0"], fitted["mass_at_1"]) == pytest.approx(masses, rel=1e-3)
    assert (fitted["median"], fitted["q95"]) == (0, 1)
    assert diagnosis.rows["pit_p_value"].min() > 0.001
    scored = cc.scores(model, exposures=[{"ead": 1}]).rows.iloc[0]
    assert scored["lgd"] == pytest.approx(fitted["mean"])
    for book in ([{"ead": 1}] * 200, [{"ead": 1, "count": 100_000}]):
        losses = cc.simulate_losses(model, book, paths=20_000).rows.iloc[0]
        expected = sum(row.get("count", 1) for row in book) * scored["pd"] * fitted["mean"]
        assert losses["mean"] == pytest.approx(expected, abs=4 * losses["mean_se"])


def test_draws_follow_the_moments_and_the_distribution(instruction_set):
    family, shape, signal = InflatedBeta(), np.array([2.6, 0.8, 0.3]), np.array(0.4)
    twin = family.draw_lgds(np.random.default_rng(0), np.full(50_000, signal), shape)
    ours = kernel.native().density_draws(family.name, 0.4, shape, 1.0, 0, 0.0, 50_000, 1)
    np.testing.assert_array_equal(ours[4:], [ours[0] == 0, ours[0] == 1])
    for lgds in (twin, ours[0]):
        moments = (family.mean(signal, shape), family.variance(signal, shape))
        assert (lgds.mean(), lgds.var()) == pytest.approx(moments, rel=0.015)
        at = np.array([0, 0.3, 0.999, 1])
        seen = stats.ecdf(lgds).cdf.evaluate(at)
        np.testing.assert_allclose(seen, family.cdf(at, signal, shape), atol=0.008)
    assert family.cdf(family.quantile(0.5, signal, shape), signal, shape) == pytest.approx(0.5)


def test_the_preset_chooses_it_for_cures():
    lgds = sample(0.6, 0.02)
    model = cc.fit(panel(lgds))
    assert any("mass at 0 and 1" in warning.message for warning in model.warnings)
    assert cc.forecast(model, horizons=[3]).rows["lgd"][0] == pytest.approx(lgds.mean(), abs=0.01)
