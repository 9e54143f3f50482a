"""Indicators, joint failure and the model's structure, from their definitions."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit
from scipy.stats import binom, norm

import creditcycle as cc
from tests import simulated
from tests.cases import case_model
from tests.notices import codes
from tests.risk import models
from tests.risk.models import ENGINES, NODES, WEIGHTS


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("estimate", [None, "smoothed"])
def test_the_definitions(engine, estimate):
    model = models.sectors(engine)
    value = model.parameters.set_index("name")["estimate"]
    f = model.factors(estimate).rows.pivot(index="period", columns="factor", values="value")
    chosen = ("banks", "works")
    result = cc.indicators(model, where={"sector": chosen}, estimate=estimate, threshold=0.25)

    own = {sector: value[f"defaults[frailty1:sector={sector}]"] for sector in chosen}
    macro = value["defaults[macro1]"] * f["macro1"]
    rate = np.mean(
        [
            expit(
                value[f"defaults[sector={s}]"]
                + value["defaults[age]"] * age
                + macro
                + own[s] * f["frailty1"]
            )
            for s in chosen
            for age in (1, 3, 6)
        ],
        axis=0,
    )[:96]
    variance = dict.fromkeys(f, 1.0)
    if engine == "score_driven":
        variance = {k: value[f"A[{k}]"] ** 2 / (1 - value[f"B[{k}]"] ** 2) for k in f}
    loading = np.mean(list(own.values()))
    parts = [value["defaults[macro1]"] ** 2 * variance["macro1"], loading**2 * variance["frailty1"]]
    sri = norm.cdf((macro + loading * f["frailty1"]) / np.sqrt(sum(parts)))[:96]
    deviation = (np.sign(loading) * f["frailty1"] / np.sqrt(variance["frailty1"]))[:96]
    p, rows = 1 - (1 - rate) ** 12, result.rows[:96]
    expected = {
        "failure_rate": rate,
        "joint_failure": binom.sf(179, 720, p),
        "sri": sri,
        "bsi": 100 * p / (1 - (1 - p) ** 100),
        "deviation": deviation,
        "cbi": abs(deviation),
    }
    for name, values in expected.items():
        np.testing.assert_allclose(rows[name], values, rtol=1e-8, atol=1e-200, err_msg=name)
    assert result.rows["period"].tolist() == f.index.tolist()
    assert rows["warning"].tolist() == (abs(deviation) > 1).tolist()
    regimes = np.where(sri < 0.2, "exuberance", np.where(sri > 0.8, "crisis", "normal"))
    assert rows["regime"].tolist() == regimes.tolist()
    shares = dict(zip(("macro", "frailty"), np.array(parts) / sum(parts), strict=True))
    assert result.details["variance_shares"] == pytest.approx(shares)


def test_under_transitions_the_failure_rate_weighs_the_ratings():
    result = cc.indicators(models.static_migration(), where=["rating=B", "rating=C"])
    np.testing.assert_allclose(result.rows["failure_rate"], models.monthly_matrix()[1:3, 3].mean())
    assert result.rows[["sri", "regime", "deviation", "cbi", "warning"]].isna().all(axis=None)
    assert result.details["variance_shares"] is None
    assert codes(result) >= {"no_factor_loadings", "no_frailty_loadings", "static_model"}


def test_gaps_and_late_reports_take_the_latest_exposures():
    table = simulated.tables("defaults")["defaults"]
    table.loc[table["period"] == "2003-01", "exposures"] = 200
    late = (table["sector"] == "works") & (table["period"] > "2007-09")
    table = table[~table["period"].isin(["2003-02", "2003-03"]) & ~late]
    model = cc.fit(cc.read_panel({"defaults": table}, simulated.OPTIONS), {})
    firms = cc.indicators(model).rows.set_index("period")["exposures"]
    assert firms["2002-12":"2003-04"].tolist() == [1080, 1800, 1800, 1800, 1080]
    assert (firms["2007-09":] == 1080).all()


def test_unknown_covariates_give_nulls_with_a_reason():
    tables = simulated.tables("macro", "defaults")
    tables["macro"].loc[40, "jobs"] = np.nan
    spec = {"defaults": {"terms": ["intercept", "jobs"]}}
    result = cc.indicators(cc.fit(cc.read_panel(tables, simulated.OPTIONS), spec))
    assert result.rows["period"][result.rows["failure_rate"].isna()].tolist() == ["2003-05"]
    assert result.rows["period"].iloc[-1] == "2007-12" and "missing_covariates" in codes(result)


def test_a_unit_root_does_not_flatten_the_indicator():
    model = models.one_factor("score_driven", 1.0, 0.99999)
    result, f = cc.indicators(model), model.factors().rows["value"]
    np.testing.assert_allclose(result.rows["deviation"], f / np.sqrt(np.mean(f[:-1] ** 2)))
    assert "sample_moments" in codes(result)


def test_the_warning_across_groups_needs_every_group():
    model = case_model("systemic", "spec_fixed")
    result = cc.indicators(model, where="sector=fin", by="region")
    alone = {
        r: cc.indicators(model, where={"sector": "fin", "region": r}) for r in ("US", "EU", "RoW")
    }
    flags = pd.DataFrame({region: each.rows["warning"] for region, each in alone.items()})
    us = result.rows[result.rows["cell.region"] == "US"]
    np.testing.assert_allclose(us["sri"], alone["US"].rows["sri"])
    assert us["warning_in_all"].tolist() == flags.all(axis=1).tolist()
    assert 0 < us["warning_in_all"].sum() < us["warning"].sum()
    assert result.details["variance_shares_by"]["EU"] == alone["EU"].details["variance_shares"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": "land=x"}, "attributes of defaults are: sector, age"),
        ({"where": "sector=mines"}, "never 'mines'"),
        ({"where": "sector"}, "attribute=value"),
        ({"where": "age=old"}, "holds numbers"),
        ({"where": "age=2"}, "No cell"),
        ({"by": "age"}, "text attributes are: sector"),
    ],
)
def test_bad_selections_are_refused(options, message):
    with pytest.raises(cc.InputError, match=message):
        cc.indicators(models.sectors("score_driven"), options)


def test_joint_failure_over_paths_agrees_with_quadrature():
    result = cc.joint_failure(models.one_factor("state_space"), thresholds=[0.01, 0.07, 0.2])
    f, rows = np.linspace(-8, 8, 4001), result.details["integrated"]
    tails = binom.sf(np.array([[19], [139], [399]]), 2000, expit(-4 + 1.2 * f))
    exact = tails @ norm.pdf(f) / norm.pdf(f).sum()
    assert (np.abs(rows["probability"] - exact) < 4 * rows["probability_se"]).all()


def test_without_factors_both_kinds_of_joint_failure_agree():
    result = cc.joint_failure(models.covariates_only("intercept"), thresholds=[0.45], paths=100)
    integrated = result.details["integrated"]["probability"][0]
    assert 1e-6 < integrated < 1 - 1e-6
    np.testing.assert_allclose(result.rows["probability"], integrated)


def test_asset_correlations_describe_the_same_model():
    row = cc.asset_correlations(models.one_factor("state_space")).rows.iloc[0]
    assert row["asset_correlation"] == pytest.approx(1.44 / 2.44)
    assert row["asset_correlation_basel"] == pytest.approx(1.44 / (1.44 + np.pi**2 / 3))
    assert row["through_the_cycle_pd"] == pytest.approx(WEIGHTS @ expit(-4 + 1.2 * NODES))
    firm_value = (row["threshold"] - row["weights.frailty1"] * NODES) / np.sqrt(1 - 1.44 / 2.44)
    np.testing.assert_allclose(firm_value, -4 + 1.2 * NODES)


def test_covariates_count_towards_the_correlation():
    model = models.covariates_only("intercept", "pc", components=2)
    slopes = model.parameters["estimate"][1:3].to_numpy()
    row = cc.asset_correlations(model).rows.iloc[0]
    variance = slopes @ slopes
    assert row["asset_correlation"] == pytest.approx(variance / (1 + variance), rel=0.03)
    weights = row[["weights.pc1", "weights.pc2"]].to_numpy(float)
    np.testing.assert_allclose(weights, -slopes / np.sqrt(1 + variance), rtol=0.02)


@pytest.mark.parametrize("engine", ENGINES)
def test_the_sources_add_up_to_the_signal(engine):
    model = models.sectors(engine, "sector", "macro1", "frailty1", "jobs", "contagion(sector)")
    rows = cc.signal_sources(model, where="sector=shops").rows
    rate = cc.indicators(model, where="sector=shops").rows["failure_rate"]
    np.testing.assert_allclose(rows["signal"], logit(rate))
    value, f = model.parameters.set_index("name")["estimate"], model.factors().rows
    frailty = value["defaults[frailty1]"] * f["value"][f["factor"] == "frailty1"][:96]
    np.testing.assert_allclose(rows["frailty"], frailty)
    jobs = (model.panel.table("macro")["jobs"] - value["macro.mean[jobs]"]) / value[
        "macro.scale[jobs]"
    ]
    np.testing.assert_allclose(rows["covariates"], value["defaults[jobs]"] * jobs)
    np.testing.assert_allclose(rows["fixed"], value["defaults[sector=shops]"])
    assert rows["contagion"].std() > 0


def test_components_and_contagion_can_be_read():
    spec = {
        "macro": {"components": 2, "series": ["jobs", "output", "spread"]},
        "defaults": {"terms": ["sector", "pc", "contagion(sector)"]},
    }
    model = cc.fit(simulated.panel("macro", "defaults"), spec)
    result = cc.covariates(model)
    macro = model.panel.table("macro")[["jobs", "output", "spread"]]
    variances = np.linalg.eigvalsh(macro.corr())[::-1]
    np.testing.assert_allclose(result.details["components"]["share"], variances[:2] / 3)
    paths = result.rows.pivot(index="period", columns="covariate", values="value")
    assert paths["pc1"].std() == pytest.approx(1) and "contagion(sector)=banks" in paths
    assert len(result.details["loadings"]) == 6 and len(result.details["contagion"]) == 3
    assert len(cc.covariate_forecast(model, horizon=2, paths=100).rows) == 2 * 5


def test_the_covariates_forecast_is_the_autoregressions():
    model = models.covariates_only("intercept", "lag(jobs, 3)")
    result, jobs = cc.covariate_forecast(model, horizon=3), model.panel.table("macro")["jobs"]
    terms = result.details["autoregression"].set_index("term")["coefficient"]
    path = list((jobs - jobs.mean()) / jobs.std())
    for _ in range(3):
        lags = sum(terms.get(f"lag(jobs, {k})", 0) * path[-k] for k in (1, 2))
        path.append(terms["intercept"] + lags)
    exact = jobs.mean() + jobs.std() * np.array(path[-3:])
    assert (np.abs(result.rows["value"] - exact) < 4 * result.rows["value_se"]).all()
    for answer in (cc.covariates, cc.covariate_forecast):
        empty = answer(models.static_migration())
        assert empty.rows.empty and codes(empty) == {"no_covariates"}
