"""Simulated default rates, from estimation to the answers that need no number of firms."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, logit

import creditcycle as cc
from creditcycle import kernel
from creditcycle.families.rate import Rate
from tests.notices import codes

SIZES, PDS = {"a": 400, "b": 20_000}, {"a": 0.03, "b": 0.004}
ENGINES = pytest.mark.parametrize("engine", ["score_driven", "state_space"])


@cache
def table(loading=0.0, periods=300):
    rng, factor, rows = np.random.default_rng(3), 0.0, []
    for t in range(periods):
        factor = 0.8 * factor + 0.6 * rng.standard_normal()
        for sector, size in SIZES.items():
            failed = rng.binomial(size, expit(logit(PDS[sector]) + loading * factor))
            rows.append((f"{1940 + t // 4}-Q{t % 4 + 1}", sector, failed / size))
    return pd.DataFrame(rows, columns=["period", "sector", "rate"])


def fit(rows, spec, **others):
    return cc.fit(cc.read_panel({"defaults": rows, **others}), spec)


def values(model):
    return model.parameters.set_index("name")["estimate"]


@pytest.mark.parametrize(("engine", "loading"), [("score_driven", 0.0), ("state_space", 0.3)])
def test_sizes_are_recovered_and_the_transforms_are_uniform(engine, loading):
    """Only the state-space engine can tell a factor's shocks from the noise."""
    model = fit(table(loading), {"engine": engine, "factors": {"frailty": 1}})
    assert ("shocks_as_noise" in codes(cc.forecast(model))) == (engine == "score_driven")
    assert values(model)["defaults.size[sector=a]"] == pytest.approx(400, rel=0.3)
    assert 10_000 < values(model)["defaults.size[sector=b]"] < 40_000
    assert cc.diagnostics(model, by=["sector"]).rows["pit_p_value"].min() > 0.001


@ENGINES
def test_the_unit_of_the_exposures_changes_no_pd(engine):
    weights = np.random.default_rng(0).uniform(0.5, 2, 160)
    lgds = pd.DataFrame({"period": table()["period"][:160], "lgd": weights / 2.5})
    spec = {"engine": engine, "factors": {"frailty": 1}, "estimation": {"starts": 2}}
    small, large = (
        cc.forecast(fit(table(0.3)[:160].assign(balance=unit * weights), spec, lgd=lgds)).rows
        for unit in (1e-2, 1e12)
    )
    np.testing.assert_allclose(small[["pd", "lgd"]], large[["pd", "lgd"]], rtol=2e-3)
    np.testing.assert_allclose(large["exposures"], 1e12 * weights[-2:])


def test_obligors_have_the_mean_rate_and_none_of_its_noise():
    model, mean = fit(table(), {"factors": {}}), table().groupby("sector")["rate"].mean()
    np.testing.assert_allclose(cc.forecast(model, horizons=[1]).rows["pd"], mean, rtol=1e-4)
    book = [{"sector": "a", "ead": 1, "lgd": 1, "count": 10_000}]
    losses = cc.simulate_losses(model, book, horizons=[1], levels=[0.99], paths=20_000).rows
    assert losses["value_at_risk"][0] == pytest.approx(
        stats.binom.ppf(0.99, 10_000, mean["a"]), abs=3
    )


def test_what_needs_the_number_of_firms_is_null():
    model = fit(table(0.3)[:120], {"factors": {"frailty": 1}})
    indicators, joint, forecast = cc.indicators(model), cc.joint_failure(model), cc.forecast(model)
    assert indicators.rows[["exposures", "joint_failure"]].isna().all(axis=None)
    assert indicators.rows[["failure_rate", "sri", "bsi"]].notna().all(axis=None)
    assert joint.rows["probability"].isna().all()
    assert forecast.rows["exposures"].isna().all()
    assert "firms_unknown" in codes(indicators) & codes(joint)
    assert "no_exposures" in codes(indicators) & codes(forecast)
    with pytest.raises(cc.InputError, match="drives_factors needs"):
        cc.simulate_losses(model, [{"sector": "a", "ead": 1, "lgd": 1}], drives_factors=True)
    assert "<html" in cc.report(model)


def test_a_loan_needs_no_attribute_that_only_the_sizes_read():
    model = fit(table()[:80], {"factors": {}, "defaults": {"terms": ["intercept"]}})
    model = cc.import_model(cc.export_model(model))
    scored = cc.scores(model, exposures=[{"ead": 1, "lgd": 1}], horizon=1).rows
    assert scored["pd"][0] == pytest.approx(expit(values(model)["defaults[intercept]"]))
    new_cell = [{"period": "1950-Q1", "sector": "c", "rate": 0.5}]
    assert "unknown_cells" in codes(model.update({"defaults": new_cell}))


def test_net_recoveries_count_as_zero_and_a_cell_of_zeros_stays_safest():
    rows = table()[:80]
    zeros = rows[rows["sector"] == "a"].assign(sector="c")
    models = [
        fit(pd.concat([rows, zeros.assign(rate=rate)]), {"factors": {}}) for rate in (0, -0.01)
    ]
    pds = [cc.forecast(model, horizons=[1]).rows["pd"] for model in models]
    np.testing.assert_allclose(*pds)
    assert 0 < pds[0][2] < pds[0][1] / 100
    assert {"net_recoveries", "no_defaults"} <= codes(models[1])


def test_a_family_of_counts_is_refused():
    with pytest.raises(cc.InputError, match="needs counts"):
        fit(table()[:20], {"defaults": {"family": "binomial"}})


def test_draws_and_tails_are_those_of_the_effective_firms():
    shape, exposures, chance = np.array([100.0, 2.5]), 5.0, np.array(0.03)
    family, law, signal = Rate(), stats.binom(200, chance), np.full(40_000, logit(chance))
    ours = kernel.native().density_draws("rate", signal[0], shape, exposures, 0, 0.0, 40_000, 1)[0]
    twin = family.draw(np.random.default_rng(0), signal, shape, exposures)[:, 1]
    for failed in (ours * 200 / exposures, twin * 200 / exposures):
        assert (failed.mean(), failed.var()) == pytest.approx(law.stats(), rel=0.03)
    excess = family.excess_variance(exposures, chance, shape)
    tails = family.tail(np.array([0, 3.5, 9.5]) * exposures / 200, exposures, chance, excess)
    np.testing.assert_allclose(tails, law.sf([0, 3, 9]))
    assert family.log_chance(7 * exposures / 200, exposures, chance, excess, 0.0) == pytest.approx(
        law.logpmf(7) + np.log(200)
    )


def test_the_preset_takes_rates():
    model = cc.fit(cc.read_panel({"defaults": table(0.3)[:80]}))
    ratio = cc.forecast(model, horizons=[1]).rows["pd"] / list(PDS.values())
    assert ratio.between(0.5, 2).all()
