"""The changes lead from one revision's answers to the other's, and only real sources get any."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

import creditcycle as cc
from tests import simulated

TODAY, PATHS = "2003-10", 500
FACTORS = {"factors": {"macro": 1, "frailty": 1}}
COVARIATES = {"blocks": ["defaults"], "factors": {"frailty": 1}}
SPECS = {
    "score_driven": {
        "engine": "score_driven",
        **FACTORS,
        "blocks": ["macro", "transitions", "lgd"],
    },
    "state_space": {"engine": "state_space", **FACTORS, "blocks": ["macro", "defaults", "edf"]},
    "components": COVARIATES
    | {"macro": {"components": 1}, "defaults": {"terms": ["sector", "frailty1", "pc1"]}},
    "contagion": COVARIATES
    | {"defaults": {"terms": ["sector", "frailty1", "lag(jobs, 1)", "contagion(sector)"]}},
}
DRIVEN = {"engine": "state_space", **COVARIATES, "macro": {"components": 2, "max_step": 1.5}}
DRIVEN["factor_terms"] = {"frailty1": {"drives": ["pc1"], "shifts": ["lag(pc2, 2)", "jobs"]}}
AUTO = {"preset": "auto", "blocks": ["defaults"], "estimation": {"parameter_draws": 32}}


def rows_of(first, last):
    tables = simulated.tables(periods=48)
    return {name: rows[rows["period"].between(first, last)] for name, rows in tables.items()}


@cache
def model(name):
    panel = cc.read_panel(rows_of("2000", TODAY), simulated.OPTIONS)
    if name in SPECS:
        return simulated.plausible_model(panel, SPECS[name])
    return cc.fit(panel, AUTO if name == "auto" else DRIVEN)


def split(before, tables, **options):
    """The changes of all the firms' figures (sources, figures), once they are seen to add up."""
    after = before.update(tables)
    result = cc.changes(before, after, paths=PATHS, **options)
    totals = result.details["totals"].dropna()
    sums = result.rows["change"].to_numpy().reshape(len(totals), -1).sum(axis=1)
    np.testing.assert_allclose(sums, totals["after"] - totals["before"], atol=1e-13)
    whole = result.rows[result.rows["cell"].map(len) == 0]
    return whole.pivot(index="source", columns="figure", values="change"), result, after


def moved(changes):
    return set(changes.index[changes.any(axis=1)])


@pytest.mark.parametrize("name", [*SPECS, "auto"])
def test_two_periods_with_a_ragged_edge_and_a_correction(name):
    before, tables = model(name), rows_of("2003-11", "2003-12")
    corrected = pd.DataFrame([{"period": "2003-09", "jobs": 4.0}])
    tables["macro"] = pd.concat([corrected, tables["macro"].assign(output=np.nan)]).dropna(
        axis=1, how="all"
    )
    changes, result, after = split(before, tables, horizon=6)
    assert {"corrections", "time", "jobs"} <= moved(changes) and "output" not in moved(changes)
    assert set(before.spec.blocks) - {"macro"} <= moved(changes)

    totals = result.details["totals"]
    for side, own in (("before", before), ("after", after)):
        latest = cc.indicators(own).rows.iloc[-1][totals["figure"][:7]]
        cells = cc.forecast(own, horizons=[6], paths=PATHS).rows
        wanted = [*latest, np.average(cells["pd"], weights=cells["exposures"]), *cells["pd"]]
        np.testing.assert_allclose(totals[side], wanted, rtol=1e-12)
    if "remainder" in changes.index:
        series = changes.loc[result.rows.query("kind == 'series'")["source"].unique(), "pd"]
        assert abs(changes.loc["remainder", "pd"]) < 0.15 * series.abs().sum()


@pytest.mark.parametrize("name", ["score_driven", "auto"])
def test_a_single_source_takes_the_whole_move(name):
    before, block = model(name), model(name).spec.pd_from
    assert moved(split(before, {"macro": [{"period": TODAY, "jobs": 5.0}]})[0]) == {"corrections"}
    assert moved(split(before, {block: rows_of(TODAY, TODAY)[block]})[0]) == set()
    ahead = before.update({"macro": [{"period": "2003-11", "jobs": 2.0}]})
    assert moved(split(ahead, {"macro": [{"period": "2003-11", "spread": 4.0}]})[0]) == {"spread"}
    late = rows_of("2003-11", "2003-11")[block]
    assert moved(split(ahead, {block: late})[0]) == {block}


def test_a_static_model_has_only_its_covariates_news_and_its_mix_of_firms():
    fixed = {"defaults[intercept]": -4.0, "defaults[age]": 0.1}
    fixed |= {"defaults[jobs]": 0.5, "defaults[spread]": -0.2}
    spec = {"blocks": ["defaults"], "factors": {}, "macro": {"standardize": False}, "fixed": fixed}
    spec |= {"defaults": {"terms": ["intercept", "age", "jobs", "spread"]}, "ageing": {}}
    before, tables = cc.fit(model("contagion").panel, spec), rows_of("2003-11", "2003-11")
    newcomers = {"period": "2003-11", "sector": "banks", "age": 20, "exposures": 900, "defaults": 0}
    tables["defaults"] = pd.concat([tables["defaults"], pd.DataFrame([newcomers])])
    changes, result, _ = split(before, tables, horizon=1)

    news = result.details["news"].set_index("series")
    effects = (news["value"] - news["expected"]) * pd.Series({"jobs": 0.5, "spread": -0.2})
    rates, signal = changes["failure_rate"], -4 + news["value"] @ [0.5, -0.2]
    # Not to the last digit, as the log-odds of a mean of cells is not quite linear in theirs.
    assert rates["jobs"] / rates["spread"] == pytest.approx(
        effects["jobs"] / effects["spread"], 0.01
    )
    old_mix = expit(signal + 0.1 * np.array([1, 3, 6])).mean()
    new_mix = (1080 * old_mix + 900 * expit(signal + 2)) / 1980
    assert rates["defaults"] == 0 and rates["exposures"] == pytest.approx(new_mix - old_mix)

    # The new cell has a PD before, too: what the earlier revision would have given it.
    pds = result.details["totals"].query("figure == 'pd'")
    own = {cell.get("age"): pd_ for cell, pd_ in zip(pds["cell"], pds["before"], strict=True)}
    assert logit(own[20]) - logit(own[6]) == pytest.approx(1.4, abs=0.05)
    assert "figures_not_split" in [each.code for each in result.warnings]


def test_the_standard_errors_match_the_spread_over_seeds():
    before = model("contagion")
    after = before.update({"macro": rows_of("2003-11", "2003-11")["macro"]})
    runs = [cc.changes(before, after, paths=PATHS, seed=seed, horizon=3).rows for seed in range(6)]
    own = pd.concat(runs).query("figure == 'pd' and change_se > 0").groupby(level=0)
    assert 0.6 < np.median(own["change"].std() / own["change_se"].mean()) < 1.6


def test_other_models_and_the_wrong_order_are_refused():
    before = model("contagion")
    with pytest.raises(cc.InputError, match="an update of it"):
        cc.changes(before, model("components"))
    with pytest.raises(cc.InputError, match="earlier one first"):
        cc.changes(before.update(rows_of("2003-11", "2003-11")), before)


@pytest.mark.parametrize("name", ["components", "contagion", "driven", "auto"])
def test_the_series_parts_of_the_signal_add_up_to_the_covariates(name):
    result = cc.signal_sources(model(name), by_series=True)
    parts = result.details["series"].pivot(index="period", columns="series", values="value")
    np.testing.assert_allclose(
        parts.sum(axis=1, skipna=False), result.rows["covariates"], atol=1e-12
    )
    ranking = result.details["series_ranking"].set_index("series")
    assert ranking["typical"].is_monotonic_decreasing and ranking["typical"].min() > 0
    assert ranking["latest"].to_dict() == parts.iloc[-1].to_dict()


@pytest.mark.parametrize("name", ["score_driven", "state_space"])
def test_a_series_part_in_the_macro_factors_is_what_goes_when_it_stands_at_its_mean(name):
    result, macro = cc.signal_sources(model(name), by_series=True), model(name).panel.table("macro")
    flat = model(name).update({"macro": macro[["period"]].assign(jobs=macro["jobs"].mean())})
    gone = result.rows["macro"] - cc.signal_sources(flat).rows["macro"]
    own = result.details["series"].query("series == 'jobs'")["value"]
    np.testing.assert_allclose(own, gone, atol=1e-8)
    assert gone.abs().max() > 0.01
