"""Forecasts, scores and indicators over HTTP, against the cases' expected figures."""

import io

import numpy as np
import pandas as pd
import pytest
from pydantic import TypeAdapter

from creditcycle_service.app.routes.risk import (
    correlations,
    covariates,
    forecasts,
    indicators,
    scores,
)
from tests.cases import case_json
from tests.service.harness import expect

CSV = {"Accept": "text/csv"}


@pytest.fixture
def migration(served_model):
    return f"/v1/models/{served_model('migration', 'spec_fixed')}"


def assert_agrees(value, se, expected):
    assert abs(value - expected["value"]) <= 4 * np.hypot(se, expected["se"]) + 5e-8


def test_the_migration_case_gives_its_expected_forecasts(api, migration):
    expected = case_json("migration", "expected")["spec_fixed"]["forecast"]
    rows = api.read(f"{migration}/forecast", horizons="1,12,36")["rows"]
    assert len(rows) == 12
    for row in rows:
        key = f"{row['cell']['rating']}_{row['horizon']}"
        assert_agrees(row["pd"], row["pd_se"], expected[f"pd_{key}"])
        loss = row["expected_loss_rate"]
        assert_agrees(loss, row["expected_loss_rate_se"], expected[f"expected_loss_{key}"])
        assert loss == pytest.approx(row["pd"] * row["lgd"])
    for row in api.read(f"{migration}/transition-matrix", horizon=36)["rows"]:
        if row["to"] == "D":
            assert_agrees(
                row["probability"], row["probability_se"], expected[f"pd_{row['from']}_36"]
            )


def test_the_bank_failures_of_2009_to_2011_stand_out(api, served_model):
    model = f"/v1/models/{served_model('us_banks', 'spec')}"
    rows = pd.DataFrame(api.read(f"{model}/indicators")["rows"]).set_index("period")
    calm, crisis = rows["2005-Q1":"2006-Q4"], rows["2009-Q1":"2011-Q4"]
    assert crisis["failure_rate"].mean() > 15 * calm["failure_rate"].mean()
    for name in ("failure_rate", "joint_failure", "sri", "bsi"):
        assert crisis[name].min() > calm[name].max()
    assert set(calm["regime"]) == {"exuberance"} and crisis["regime"].mode()[0] == "crisis"
    assert api.read(f"{model}/forecast", paths=100)["rows"][0]["cell"] == {}


def test_the_systemic_case_gives_its_expected_indicators(api, served_model):
    model = f"/v1/models/{served_model('systemic', 'spec_fixed')}"
    for region, expected in case_json("systemic", "expected")["spec_fixed"]["financials"].items():
        where = [f"region={region}", "sector=fin"]
        answer = api.read(f"{model}/indicators", where=where)
        row, joint = answer["rows"][-1], expected["joint_failure_0.01"]
        assert row["period"] == "2010-Q4"
        for name in ("failure_rate", "sri", "bsi", "cbi"):
            assert row[name] == pytest.approx(expected[name], rel=0.05), (region, name)
        assert row["joint_failure"] == pytest.approx(joint, rel=0.05)
        assert answer["variance_shares"] == pytest.approx(expected["variance_shares"])
        last = api.read(f"{model}/joint-failure", where=where, thresholds="0.005,0.01")["rows"][-1]
        assert last == {"period": "2010-Q4", "threshold": 0.01, "probability": row["joint_failure"]}


def test_the_rating_agencys_defaults_give_their_expected_pds(api, served_model):
    model = f"/v1/models/{served_model('sp_defaults', 'spec')}"
    expected = case_json("sp_defaults", "expected")["pd_1_to_5_years"]
    answer = api.read(f"{model}/forecast", horizons="1,2,3,4,5")
    for row in answer["rows"]:
        assert row["pd"] == pytest.approx(
            expected[row["cell"]["rating"]][row["horizon"] - 1], rel=0.05
        )
        assert row["lgd"] is None
    assert [warning["code"] for warning in answer["warnings"]] == ["no_lgd"]


def test_every_answer_has_the_documented_shape(api, migration):
    few = {"paths": 200}
    stress = few | {"scenario": [{"period": "2010-03", "spread": 3}]}
    exposures = [{"id": "a", "rating": "B", "ead": 5}, {"id": 2, "pd": 0.01, "ead": 5, "lgd": 0.4}]
    loans = [each | {"stage": 2, "maturity": 2} for each in exposures]
    views = [{"weight": 0.5}, {"weight": 0.5, "scenario": stress["scenario"]}]
    whole = {"exposures": exposures, "explain": True, "term_structure": True}
    questions = [
        ("forecast", stress, forecasts.Forecast),
        ("transition-matrix", stress, forecasts.TransitionMatrix),
        ("scenarios", {"tables": {"macro": stress["scenario"]}}, forecasts.ReadScenario),
        ("scores", stress | whole, scores.Scores),
        (
            "expected-credit-loss",
            few | {"exposures": loans, "scenarios": views},
            scores.CreditLosses,
        ),
        ("joint-failure", stress, indicators.JointFailure),
        ("indicators?by=rating", None, indicators.Indicators),
        ("asset-correlations", None, correlations.AssetCorrelations),
        ("signal-sources", None, correlations.SignalSources),
        ("covariates", None, covariates.Covariates),
        ("covariate-forecast", None, covariates.CovariateForecast),
    ]
    for route, body, schema in questions:
        method, url = "POST" if body else "GET", f"{migration}/{route}"
        answer = api.request(method, url, json=body)
        rows = expect(200, answer)["rows"]
        TypeAdapter(schema).validate_json(
            answer.content, extra=None if route == "scenarios" else "forbid"
        )
        table = pd.read_csv(io.BytesIO(api.request(method, url, json=body, headers=CSV).content))
        assert len(table) == len(rows) * (12 if route == "scores" else 1)


def test_a_scenarios_file_comes_back_as_rows_to_send(api, migration, tmp_path):
    file = tmp_path / "adverse.csv"
    file.write_text("Date;spread\n2010M03;2,5\n2010M04;3,5\n")
    read = expect(200, api.upload({"macro": file}, path=f"{migration}/scenarios"))
    assert read["rows"] == [
        {"period": "2010-03", "spread": 2.5},
        {"period": "2010-04", "spread": 3.5},
    ]
    body = {"scenario": read["rows"], "scenario_options": read["scenario_options"], "paths": 100}
    answer = expect(200, api.post(f"{migration}/forecast", json=body))
    assert answer["scenario"]["series"] == read["scenario"]["series"]


def test_bad_requests_name_their_cause(api, migration):
    exposures = [{"id": "good", "rating": "B", "ead": 1}, {"id": "=bad", "rating": "Z", "ead": 1}]
    refused = expect(422, api.post(f"{migration}/scores", json={"exposures": exposures}))
    assert [(e["id"], e["row"], e["column"]) for e in refused["errors"]] == [("=bad", 2, "rating")]
    for body in ({"exposures": []}, {"exposures": [1]}, {"exposures": "x"}, {}):
        expect(422, api.post(f"{migration}/scores", json=body))
    expect(413, api.post(f"{migration}/scores", json={"exposures": [{}] * 100_001}))
    for query in ("forecast?horizons=1,x", "forecast?start=1900-01", "joint-failure?thresholds=2"):
        expect(422, api.get(f"{migration}/{query}"))
    expect(422, api.post(f"{migration}/forecast", json={"scenario": "macro.csv"}))
