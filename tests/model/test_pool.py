"""A pool's answers are its members', mixed by their weights."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr, ndtri

import creditcycle as cc
from tests.engines.state_space.hierarchical.models import BASE, QUARTERS, panel, tables

MEMBERS = {
    "plain": {"engine": "score_driven"},
    "driven": {
        "defaults": {"deviations": {}},
        "factor_terms": {"frailty1": {"drives": ["jobs"]}},
    },
}
COMMON = {**BASE, "sample": {"to": QUARTERS[35]}}
WEIGHTS = np.array([0.25, 0.75])
SIZES = {"periods": 40, "response": 0.3}
LOANS = [{"region": "r0", "ead": 100, "lgd": 0.5, "maturity": 2, "stage": 2}]


@cache
def models():
    data = panel("defaults", "macro", **SIZES)
    pool = [
        {"name": name, "weight": 4 * weight, "spec": spec}
        for (name, spec), weight in zip(MEMBERS.items(), WEIGHTS, strict=True)
    ]
    members = [cc.fit(data, {**COMMON, **spec}) for spec in MEMBERS.values()]
    return cc.fit(data, {**COMMON, "pool": pool}), members


@pytest.mark.parametrize(
    ("ask", "figure"),
    [
        (lambda m: cc.forecast(m, horizons=[1, 6]), "pd"),
        (lambda m: cc.scores(m, exposures=[{"region": "r1", "ead": 1, "lgd": 1}]), "expected_loss"),
        (lambda m: cc.expected_credit_loss(m, exposures=LOANS), "ecl"),
        (lambda m: cc.simulate_losses(m, [{**LOANS[0], "count": 500}], paths=10_000), "mean"),
        (lambda m: cc.impulse_responses(m, horizon=2, paths=4_000), "response"),
    ],
)
def test_means_are_the_members_weighted_means(ask, figure):
    pool, members = models()
    found, own = ask(pool).rows, [ask(member).rows for member in members]
    expected = WEIGHTS @ [rows[figure] for rows in own]
    error = np.hypot(found[f"{figure}_se"], WEIGHTS @ [rows[f"{figure}_se"] for rows in own])
    assert (np.abs(found[figure] - expected) <= 4 * error + 1e-12).all()


def test_a_pool_has_one_set_of_indicators():
    pool, members = models()
    found, *own = (cc.indicators(each, estimate="filtered").rows for each in (pool, *members))
    rates, scores = [e["failure_rate"] for e in own], [ndtri(e["sri"]) for e in own]
    assert found["failure_rate"].to_numpy() == pytest.approx(WEIGHTS @ rates)
    assert found["sri"].to_numpy() == pytest.approx(ndtr(WEIGHTS @ scores))
    parts = cc.signal_sources(pool).rows.drop(columns="period")
    assert parts.pop("signal").to_numpy() == pytest.approx(parts.sum(axis=1))


def test_an_own_pd_is_met_through_the_cycle_and_its_explanation_adds_up():
    exposures = [{"region": "r2", "ead": 1, "pd": 0.03}]
    row = cc.scores(models()[0], exposures=exposures, explain=True).rows.iloc[0]
    assert row.filter(like="explanation.").sum() == pytest.approx(row["pd"])
    assert row["explanation.through_the_cycle"] == pytest.approx(0.03, rel=0.05)
    assert row["explanation.cell"] != 0


def test_a_member_that_reads_no_macros_ignores_the_scenario_and_says_so():
    scenario = [{"period": period, "jobs": 3.0} for period in QUARTERS[36:40]]
    result = cc.forecast(models()[0], scenario=scenario)
    assert "scenario_ignored_by_member" in [warning.code for warning in result.warnings]
    assert (result.rows["pd"] > cc.forecast(models()[0]).rows["pd"]).all()


def test_a_pool_is_stored_and_updated_as_its_members_are():
    pool, members = models()
    stored = json.loads(json.dumps(pool.to_dict(), sort_keys=True))
    pd.testing.assert_frame_equal(
        cc.forecast(cc.Model.from_dict(stored, pool.panel)).rows, cc.forecast(pool).rows
    )
    news = {"defaults": tables(**SIZES)["defaults"].query("period == @QUARTERS[36]")}
    factors = pool.update(news).factors("filtered").rows.set_index("factor")
    for name, member in zip(MEMBERS, members, strict=True):
        own = member.update(news).factors("filtered").rows["value"].to_numpy()
        assert factors.loc[f"{name}/frailty1", "value"].to_numpy() == pytest.approx(own)


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        ({"name": "a"}, "name of its own"),
        ({"name": "b", "spec": {"sample": {"to": "2003-Q1"}}}, "cannot have sample"),
        ({"name": "b", "spec": {"defaults": {"family": "beta_binomial"}}}, "same families"),
        ({"name": "b", "spec": {"factor": 1}}, "In the member b"),
    ],
)
def test_members_that_cannot_be_pooled(other, cause):
    with pytest.raises(cc.InputError, match=cause):
        cc.fit(panel("defaults"), {**BASE, "pool": [{"name": "a"}, other]})


def test_an_explanation_says_where_the_macro_series_are_counted():
    pool, (plain, _) = models()
    for model, is_within in ((pool, True), (plain, False)):
        found = cc.scores(model, exposures=LOANS, explain=True, paths=200).warnings
        assert ("macro_within_factor" in {each.code for each in found}) is is_within
