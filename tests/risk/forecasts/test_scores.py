"""Scores: own PDs and LGDs, term structures, explanations and bad rows."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.special import expit

from creditcycle import (
    InputError,
    LimitError,
    asset_correlations,
    fit,
    forecast,
    read_panel,
    scores,
)
from creditcycle.design.parameters import ar_autocorrelation
from creditcycle.risk.through_the_cycle import mean_for
from tests import simulated
from tests.cases import case_model
from tests.notices import codes
from tests.risk import models
from tests.risk.models import ENGINES, NODES, WEIGHTS


@pytest.mark.parametrize("engine", ENGINES)
def test_scores_are_the_forecasts_of_their_cells(engine):
    model = models.sectors(engine)
    cells = forecast(model, horizons=[7], paths=1001).rows[::-1]
    exposures = pd.DataFrame({"sector": cells["cell.sector"], "age": cells["cell.age"], "ead": 50})
    rows = scores(model, exposures=exposures.assign(count=2), horizon=7, paths=1001).rows
    np.testing.assert_allclose(rows[["pd", "lgd"]], cells[["pd", "lgd"]], rtol=1e-9)
    np.testing.assert_allclose(rows["expected_loss"], 100 * cells["expected_loss_rate"], rtol=1e-9)
    for name in ("pd_se", "lgd_se"):
        np.testing.assert_allclose(rows[name], cells[name], rtol=0.25)
    assert rows["id"].tolist() == list(range(1, 10))


def test_term_structures_end_at_maturity_and_own_lgds_replace_the_models():
    exposures = [
        {"id": "long", "rating": "B", "ead": 10, "lgd": 0.25},
        {"id": 7, "rating": "C", "ead": 10, "maturity": 0.25001},
        {"id": "gone", "rating": "C", "ead": 10, "maturity": 0},
    ]
    asked = {"exposures": exposures, "horizon": 6, "paths": 100}
    result = scores(models.static_migration(), asked, term_structure=True)
    powers = np.array([np.linalg.matrix_power(models.monthly_matrix(), k) for k in range(1, 7)])
    terms = result.details["term_structure"]
    expected = [*powers[:, 1, 3], *powers[[0, 1, 2, 2, 2, 2], 2, 3], *np.zeros(6)]
    np.testing.assert_allclose(terms["pd"], expected)
    np.testing.assert_allclose(terms["expected_loss"][:6], 2.5 * powers[:, 1, 3])
    assert result.rows["id"].tolist() == ["long", 7, "gone"] and "matured" in codes(result)
    plain, figures = scores(models.static_migration(), asked).rows, ["pd", "lgd", "expected_loss"]
    np.testing.assert_allclose(plain[figures], terms[terms["horizon"] == 6][figures])


@pytest.mark.parametrize("per_year", [1, 12])
def test_an_own_pd_is_matched_on_average_over_the_cycle(per_year):
    rng = np.random.default_rng(0)
    pds, deviation = expit(rng.uniform(-20, 6, 500)), rng.uniform(0, 2.5, 500)
    deviation[:5] = 0
    signal = mean_for(pds, deviation, per_year)[:, None] + deviation[:, None] * NODES
    average = -np.expm1(-per_year * np.logaddexp(0, signal)) @ WEIGHTS
    np.testing.assert_allclose(average, pds, rtol=1e-4)


def test_an_own_pd_comes_back_where_the_factor_has_forgotten_today():
    exposures = [{"ead": 1, "pd": own} for own in (0.0005, 0.02, 0.3)]
    rows = scores(models.one_factor("state_space"), exposures=exposures, paths=50_000).rows
    assert (np.abs(rows["pd"] - [0.0005, 0.02, 0.3]) < 4 * rows["pd_se"]).all()


def test_an_own_pd_stands_in_for_a_rating():
    model = case_model("migration", "spec_fixed")
    own = asset_correlations(model).rows["through_the_cycle_pd"]
    exposures = [{"ead": 1, "pd": each} for each in own] + [{"ead": 1, "rating": "CCC"}]
    result = scores(model, exposures=exposures, horizon=1, paths=100)
    np.testing.assert_allclose(
        result.rows["pd"][:4], forecast(model, horizons=[1]).rows["pd"], 1e-5
    )
    assert result.rows["pd"][4] == pytest.approx(result.rows["pd"][3], rel=1e-5)
    assert {"rating_from_pd", "own_pd_no_migration"} <= codes(result)


def test_100_000_distinct_exposures_score_as_they_do_alone():
    model, rng, count = models.sectors("score_driven"), np.random.default_rng(0), 100_000
    own = np.where(np.arange(count) % 2, expit(rng.uniform(-9, 1, count)), np.nan)
    book = pd.DataFrame({"sector": "shops", "age": rng.uniform(0, 20, count), "pd": own, "ead": 1})
    together = scores(model, exposures=book, paths=500).rows[:6]
    alone = scores(model, exposures=book[:6], paths=500).rows
    figures = ["pd", "lgd", "expected_loss"]
    np.testing.assert_allclose(together[figures], alone[figures], rtol=1e-5)
    with pytest.raises(LimitError, match="100,000"):
        scores(model, exposures=pd.concat([book, book[:1]]))


def test_cells_that_share_no_lattice_are_refused_past_a_stated_limit():
    model = models.sectors("score_driven", "intercept", "macro1", "frailty1:age")
    book = pd.DataFrame({"age": np.linspace(1, 9, 20_000), "ead": 1})
    with pytest.raises(LimitError, match=r"Ask for at most [\d,]+ paths"):
        scores(model, exposures=book, paths=100_000)


@pytest.mark.parametrize("engine", ENGINES)
def test_an_explanation_adds_up_and_names_the_factor_that_moved(engine):
    model = models.sectors(engine, "sector", "macro1", "frailty1", "lag(spread, 1)")
    loading = model.parameters.set_index("name")["estimate"]["defaults[frailty1]"]
    start = {"factors": {"frailty1": 1.5 / loading}}
    asked = {"exposures": [{"sector": "banks", "ead": 1}], "horizon": 2, "start": start}
    row = scores(model, asked, explain=True, paths=4000).rows.iloc[0]
    parts = row.filter(like="explanation.").rename(lambda name: name.partition(".")[2])
    assert parts.sum() == pytest.approx(row["pd"], rel=1e-12)
    assert parts["frailty"] > 3 * max(abs(parts["macro"]), abs(parts["covariates"])) > 0
    assert parts["industry"] == parts["contagion"] == 0


def test_the_through_the_cycle_level_of_an_own_pd_is_that_pd():
    model = models.one_factor("state_space", 1.2, 0.95, "quarterly")
    row = scores(model, exposures=[{"ead": 1, "pd": 0.01}], explain=True).rows.iloc[0]
    miss = abs(row["explanation.through_the_cycle"] - 0.01)
    assert miss < 4 * row["explanation_se.through_the_cycle"] < 1e-3


@pytest.mark.parametrize(
    "lags", [(), (0.9,), (1.2, -0.5), (0.5, -0.2, 0.1, 0.3), (1.0,), (1.5, -0.5), (0.0, 1.0)]
)
def test_a_factors_persistence_is_that_of_its_impulse_response(lags):
    response = lfilter([1], [1, *-np.array(lags)], np.eye(1, 1_000_000)[0])
    exact = response[1:] @ response[:-1] / (response @ response)
    assert ar_autocorrelation(np.array(lags)) == pytest.approx(exact, abs=1e-5)


def test_a_given_lgd_attribute_is_used_row_by_row():
    model = models.sectors("score_driven", lgd=("rank",))
    values = model.parameters.set_index("name")["estimate"]
    exposures = [
        {"sector": "banks", "age": 1, "ead": 1, "rank": r} for r in ("junior", None, "senior")
    ]
    junior, mixed, senior = scores(model, exposures=exposures, paths=100).rows["lgd"]
    assert junior == pytest.approx(expit(values["lgd[rank=junior]"]))
    assert senior == pytest.approx(expit(values["lgd[rank=senior]"]))
    assert min(junior, senior) < mixed < max(junior, senior)


def test_a_model_without_lgds_takes_the_rows_own():
    model = fit(simulated.panel("defaults"), {"defaults": {"terms": ["intercept"]}})
    result = scores(model, exposures=[{"ead": 4, "lgd": 0.5}, {"ead": 4}], paths=100)
    assert result.rows["expected_loss"][0] == pytest.approx(2 * result.rows["pd"][0])
    assert result.rows.loc[1, ["lgd", "expected_loss"]].isna().all() and "no_lgd" in codes(result)


def test_every_bad_row_is_reported_by_its_id():
    good = {"sector": "banks", "age": 2, "ead": 1}
    faults = [
        ("sector", "mines", "no such sector"),
        ("sector", None, "missing"),
        ("sector", {"a": 1}, "no such sector"),
        ("age", "old", "not a number"),
        ("age", True, "not a number"),
        ("age", [1, 2], "not a number"),
        ("ead", -1, "below 0"),
        ("ead", None, "missing"),
        ("ead", 10**400, "not a number"),
        ("pd", 2, "above 1"),
        ("count", 1.5, "whole number"),
        ("rank", "first", "no such rank"),
    ]
    exposures = [{**good, "id": f"x{k}", name: value} for k, (name, value, _) in enumerate(faults)]
    with pytest.raises(InputError, match=r"row 2 \(id x0\).*12 rows") as caught:
        scores(models.sectors("score_driven"), exposures=[good, *exposures])
    for k, (problem, fault) in enumerate(zip(caught.value.problems, faults, strict=True)):
        assert (problem.row, problem.id, problem.column) == (k + 2, f"x{k}", fault[0])
        assert fault[2] in problem.cause


def test_numeric_lgd_attributes_are_averaged_or_used_and_odd_units_are_flagged():
    tables = simulated.tables("defaults", "lgd")
    tables["lgd"]["cover"] = np.linspace(0, 1, len(tables["lgd"]))
    fixed = {"lgd[intercept]": 1.0, "lgd[cover]": -2.0}
    spec = {"defaults": {"terms": ["intercept"]}, "lgd": {"terms": ["intercept", "cover"]}}
    model = fit(read_panel(tables, simulated.OPTIONS), spec | {"fixed": fixed})
    result = scores(model, exposures=[{"ead": 1, "cover": x} for x in (0.25, None, 25)], paths=100)
    assert result.rows["lgd"].tolist() == pytest.approx([expit(0.5), 0.5, 0], abs=1e-3)
    assert codes(result) >= {"lgd_averaged", "attribute_outside_sample"}
