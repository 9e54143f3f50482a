"""Diagnostics, comparisons, backtests, exports and reports over HTTP."""

import json
from functools import partial

import pytest

from creditcycle_service.app.routes.validation.backtests import BacktestResult
from creditcycle_service.app.routes.validation.comparisons import ComparedModels
from creditcycle_service.app.routes.validation.diagnostics import Diagnostics
from tests.service.harness import expect, small_rows
from tests.service.samples import furnish

FRAILTY, STATIC = {"factors": {"frailty": 1}, "estimation": {"starts": 2}}, {"factors": {}}
BACKTEST = {"origins": {"from": "2012"}, "horizon": 2, "paths": 500, "seed": 7}


def has_lineage(answer, data_hash, seed):
    lineage = answer["lineage"]
    assert (lineage["data_hash"], lineage["seed"]) == (data_hash, seed)
    return lineage["spec"] and lineage["code_version"] and lineage["instruction_set"]


def is_typed(schema, answer):
    """Every field of the answer is in the schema, and the other way round."""
    return schema.model_validate(answer).model_dump(by_alias=True, exclude_unset=True) == answer


@pytest.fixture(scope="module")
def panel(api):
    return api.read(f"/v1/panels/{api.small_panel()}")


def test_diagnostics(api, served_model):
    path = f"/v1/models/{served_model('migration', 'spec_fixed')}"
    answer = api.read(f"{path}/diagnostics", seed=3, group=["gdp", "CCC"], **{"from": "2005-01"})
    assert is_typed(Diagnostics, answer)
    assert has_lineage(answer, api.read(path)["lineage"]["data_hash"], 3)
    assert {row["group"] for row in answer["rows"]} == {"gdp", "CCC", "all"}
    assert min(row["period"] for row in answer["errors"]) == "2005-01"
    assert "sector" in expect(422, api.get(f"{path}/diagnostics?by=sector"))["detail"]


def test_a_comparison_stores_its_models(api, panel):
    body = {"panel": panel["id"], "grid": {"spec": FRAILTY, "factors": {"frailty": [0, 1]}}}
    answer = api.result(api.post("/v1/comparisons", json=body))
    assert is_typed(ComparedModels, answer) and has_lineage(answer, panel["data_hash"], 0)
    for row in answer["rows"]:
        model = api.read(f"/v1/models/{row['id']}")
        assert (model["name"], model["fit"]["bic"]) == (row["model"], row["bic"])
        assert has_lineage(model, panel["data_hash"], 0)
    assert [test["df"] for test in answer["tests"]] == [2]  # A and B: the loading is the anchor
    assert api.get(answer["files"]["tests.csv"]).text.startswith("restricted,unrestricted")


def test_bad_requests_are_refused_before_any_job(team):
    panel = team.small_panel()
    specs = {"a": STATIC, "b": STATIC | {"sample": {"from": "2005"}}}
    refusal = expect(422, team.post("/v1/comparisons", json={"panel": panel, "specs": specs}))
    assert "different data" in refusal["detail"]
    body = BACKTEST | {
        "panel": panel,
        "specs": {"a": {"factors": {}, "defaults": {"terms": ["x"]}}},
    }
    assert "In the spec a" in expect(422, team.post("/v1/backtests", json=body))["detail"]
    assert team.read("/v1/jobs")["rows"] == []


def test_a_backtest(api, panel):
    body = BACKTEST | {"panel": panel["id"], "specs": {"frailty": FRAILTY, "static": STATIC}}
    answer = api.result(api.post("/v1/backtests", json=body))
    assert is_typed(BacktestResult, answer) and has_lineage(answer, panel["data_hash"], 7)
    assert [row["model"] for row in answer["rows"]] == [
        *body["specs"],
        "long_run_mean",
        "last_rate",
    ]
    assert len(api.get(answer["files"]["forecasts.csv"]).text.splitlines()) == 1 + 4 * 6
    table = api.get(f"/v1/backtests/{answer['job']}", headers={"Accept": "text/csv"})
    assert table.text.startswith("model,mae,")


def test_a_model_moves_to_another_workspace_and_can_be_updated_there(api, team):
    home = api.small_model()
    update = {"tables": {"defaults": small_rows(2020, 2020)}}
    export = api.get(f"/v1/models/{home}/export")
    imported = team.post("/v1/models/import", json=export.json() | {"name": "moved"})
    away = expect(201, imported)
    assert (away["name"], imported.headers["location"]) == ("moved", f"/v1/models/{away['id']}")
    assert away["lineage"] == export.json()["lineage"]
    factors = []
    for caller, model in ((api, home), (team, away["id"])):
        expect(201, caller.post(f"/v1/models/{model}/observations", json=update))
        factors.append(caller.read(f"/v1/models/{model}/factors")["rows"])
    assert factors[0] == factors[1]
    assert api.read(f"/v1/models/{home}/export", revision=1) == export.json()

    edited = json.loads(export.text.replace('"value":0.8,', '"value":0.7,'))
    assert "checksum" in expect(422, team.post("/v1/models/import", json=edited))["detail"]
    assert len(team.read("/v1/models")["rows"]) == 1


def test_the_report_has_the_latest_backtest_of_its_spec_or_a_chosen_one(api, team):
    panel = team.small_panel()
    path = f"/v1/models/{team.fit(panel, STATIC)['id']}/report"
    assert "None is included" in team.get(path).text
    own, other = (
        team.result(team.post("/v1/backtests", json=BACKTEST | {"panel": panel, "specs": specs}))[
            "job"
        ]
        for specs in ({"mine": STATIC}, {})
    )
    page = team.get(path)
    assert page.headers["content-type"].startswith("text/html")
    assert own in page.text and "spec is mine" in page.text
    assert "no evidence" in team.get(path, params={"backtest": other}).text
    expect(404, api.get(f"/v1/models/{api.small_model()}/report", params={"backtest": own}))


def test_every_result_has_its_lineage(team):
    """Whatever a model or a job answers with rows, in JSON and in the headers of CSV."""
    sample, checked = furnish(team), set()
    data_hash = team.read(sample.url("/v1/panels/{id}"))["data_hash"]
    for path, methods in team.read("/openapi.json")["paths"].items():
        for method, operation in methods.items():
            as_csv = "text/csv" in operation["responses"].get("200", {}).get("content", {})
            if not as_csv or path.startswith(("/v1/panels", "/v1/portfolios", "/v1/jobs")):
                continue
            ask = partial(team.request, method, sample.url(path), json=sample.body(operation))
            if (answer := ask()).status_code != 422:  # the small model cannot answer everything
                seed = expect(200, answer)["lineage"]["seed"]
                assert seed is not None and has_lineage(answer.json(), data_hash, seed), path
                headers = ask(headers={"Accept": "text/csv"}).headers
                assert headers["Content-Type"].startswith("text/csv"), path
                assert headers["Creditcycle-Data-Hash"] == data_hash, path
                checked.add(path.removesuffix("/{id}").rpartition("/")[2])
    assert checked >= {"factors", "scores", "indicators", "loss-simulations", "impulse-responses"}
