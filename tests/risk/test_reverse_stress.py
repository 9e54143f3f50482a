"""Reverse stress tests against quadrature, and their scenarios in the other functions."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import creditcycle as cc
from tests import simulated
from tests.model.test_pool import models as pool_and_members
from tests.notices import codes
from tests.risk.models import covariates_only
from tests.risk.portfolio.books import PAPER, migration_model, one_factor_model, static_model

LOANS = [{"ead": 1, "lgd": 1, "count": 2000}]


def sources_of(result):
    return result.details["sources"].set_index("source")


@pytest.mark.parametrize("loss", [100, 500])
def test_one_factor_against_quadrature(loss):
    factor = np.linspace(-9, 9, 1801)
    prior, pds = stats.norm.pdf(factor) * 0.01, expit(-4.0 + 0.6 * factor)
    reach = prior * stats.binom.sf(loss - 1, 2000, pds)
    posterior = reach / reach.sum()
    mean_loss = prior @ (2000 * pds * stats.binom.sf(loss - 2, 1999, pds)) / reach.sum()

    model = one_factor_model(-4.0, 0.6)
    result = cc.reverse_stress_test(model, LOANS, loss=loss)
    found, (row,) = result.details, result.rows.itertuples()
    assert abs(found["probability"] - reach.sum()) < 4 * found["probability_se"] < 0.1 * reach.sum()
    assert abs(row.value - posterior @ factor) < 4 * row.value_se < 0.05
    assert row.baseline == pytest.approx(0, abs=0.05)
    exact = {
        "expected_loss": 2000 * prior @ pds,
        "frailty": 2000 * (posterior - prior) @ pds,
        "idiosyncratic": mean_loss - 2000 * posterior @ pds,
    }
    parts = sources_of(result)
    assert list(parts.index) == list(exact)
    assert (abs(parts["loss"] - list(exact.values())) < 4 * parts["loss_se"]).all()
    assert found["mean_loss"] == pytest.approx(mean_loss, rel=0.01)
    assert found["frailty_share"] == pytest.approx(
        exact["frailty"] / (mean_loss - exact["expected_loss"]), abs=0.02
    )
    # The nearest year is the worst one, and the model's own panel never comes near.
    history = model.factors("smoothed").rows
    assert found["episode"]["first_period"] == history["period"][history["value"].idxmax()]
    assert found["scenario"] is None and "no_scenario" in codes(result)


def test_without_frailty_the_scenario_brings_the_loss_about():
    model = covariates_only("intercept", "lag(jobs, 1)", "pc1", components=1)
    loans = [{"ead": 1, "lgd": 1, "count": 10**6}]
    loss = cc.simulate_losses(model, loans, horizons=[3], levels=[0.99]).rows["value_at_risk"][0]
    result = cc.reverse_stress_test(model, loans, loss=loss, horizon=3, paths=4000)
    found = result.details
    assert found["probability"] == pytest.approx(0.01, rel=0.15)
    assert found["frailty_share"] == 0 and sources_of(result)["share"]["macro"] > 0.99
    under = cc.simulate_losses(model, loans, horizons=[3], scenario=found["scenario"], paths=500)
    assert under.rows["mean"][0] == pytest.approx(found["mean_loss"], rel=0.02)


def test_score_driven_macro_paths_are_those_that_move_the_factors():
    """Fed back, they take the macro factors where the test says that they go."""
    result = cc.reverse_stress_test(migration_model(), PAPER, loss=70, paths=8000)
    factors = result.rows.query("variable == 'macro1'")
    moved = (factors["value"] - factors["baseline"]).to_numpy()
    assert abs(moved[-1]) > 10 * factors["value_se"].iloc[-1]
    series = cc.macro_forecast(migration_model(), scenario=result.details["scenario"], paths=100)
    assert series.rows["given"].all()
    plain, under = (
        cc.simulate_losses(migration_model(), PAPER, scenario=scenario, paths=8000).rows["mean"][0]
        for scenario in (None, result.details["scenario"])
    )
    parts = sources_of(result)["loss"]
    assert parts["expected_loss"] == pytest.approx(plain, rel=0.03)
    assert 0.5 * parts["macro"] < under - plain < parts["macro"] + parts["frailty"]
    assert parts.sum() == pytest.approx(result.details["mean_loss"])


def test_a_pool_mixes_its_members_probabilities():
    pool, members = pool_and_members()
    loans = [{"region": "r0", "ead": 1, "lgd": 1, "count": 5000}]
    loss = cc.simulate_losses(pool, loans, levels=[0.995], paths=10_000).rows["value_at_risk"][0]
    found, *own = (
        cc.reverse_stress_test(m, loans, loss=loss, paths=6000) for m in (pool, *members)
    )
    weights = np.array([member["weight"] for member in found.details["members"]])
    parts = weights * [each.details["probability"] for each in own]
    errors = [each.details["probability_se"] for each in (found, *own)]
    assert abs(found.details["probability"] - parts.sum()) < 4 * np.linalg.norm(errors)
    shares = [member["share"] for member in found.details["members"]]
    assert shares == pytest.approx(parts / parts.sum(), abs=0.06)
    assert set(found.rows["variable"]) == {"jobs", "driven/frailty1"}
    # What the series drive is theirs, though it passes through a frailty factor.
    macro = sources_of(own[1]).loc["macro"]
    assert macro["loss"] > 4 * macro["loss_se"] > 0
    assert found.plot().data and "The loss by source" in found._repr_html_()


@cache
def on_raw_levels():
    """`jobs` is the change in a level of the same name."""
    tables = simulated.tables("macro", "defaults")
    tables["macro"] = tables["macro"][["period"]].assign(
        jobs=np.cumsum(tables["macro"]["jobs"] - 2)
    )
    options = {"macro": {"series": {"jobs": {"transform": "diff"}}}}
    panel = cc.read_panel(tables, simulated.OPTIONS | options)
    return cc.fit(panel, {"defaults": {"terms": ["intercept", "jobs"]}})


@pytest.mark.parametrize("form", [list, pd.DataFrame])
def test_the_scenario_is_not_transformed_a_second_time(form):
    result = cc.reverse_stress_test(on_raw_levels(), LOANS, loss=300, horizon=3, paths=1000)
    read = cc.check_scenario(on_raw_levels(), form(result.details["scenario"]))
    assert read.rows["jobs"].tolist() == pytest.approx(result.rows["value"].tolist())


def test_an_lgd_factor_is_no_part_of_what_diversifies_away():
    spec = {"engine": "state_space", "factors": {"frailty": 1, "lgd": 1}}
    model = simulated.plausible_model(
        simulated.panel("defaults", "lgd"), spec, **{"lgd[lgd1]": 1.0}
    )
    loans = [{"sector": "banks", "age": 1, "rank": "senior", "ead": 1, "count": 10**6}]
    loss = cc.simulate_losses(model, loans, levels=[0.99], paths=5000).rows["value_at_risk"][0]
    shares = sources_of(cc.reverse_stress_test(model, loans, loss=loss, paths=2000))["share"]
    assert shares["lgd"] > 0.1 and abs(shares["idiosyncratic"]) < 0.01


def test_losses_out_of_reach():
    with pytest.raises(cc.InputError, match="more than the portfolio's whole exposure"):
        cc.reverse_stress_test(static_model(0.03), LOANS, loss=2001)
    rows = [{"ead": 1, "lgd": 0.5, "count": 10}]
    result = cc.reverse_stress_test(static_model(0.03), rows, loss=6, paths=1000)
    assert result.details["probability"] == 0 and "loss_not_reached" in codes(result)
    certain = cc.reverse_stress_test(static_model(0.03), rows, loss=5, paths=1000).details
    assert certain["probability"] == pytest.approx(0.03**10, rel=0.2)
