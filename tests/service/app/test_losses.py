"""Portfolios, loss simulations and impulse responses over HTTP."""

import io
import json

import numpy as np
import pandas as pd
import pytest

from creditcycle import simulate_losses
from creditcycle_service.app.routes.risk.losses import ImpulseResponses, LossDistribution
from creditcycle_service.app.routes.risk.portfolios import Portfolio
from tests.cases import case_json, case_model, shared
from tests.risk.portfolio.books import PAPER, varied
from tests.service.harness import eventually, expect


@pytest.fixture
def model_url(served_model):
    return f"/v1/models/{served_model('migration', 'spec_fixed')}"


def table(api, url):
    return pd.read_csv(io.StringIO(api.get(url).text))


def test_the_migration_case_gives_its_expected_losses(api, model_url):
    body = {
        "portfolio": PAPER,
        "horizons": [1, 12, 36],
        "levels": [0.99],
        "paths": 100_000,
        "start": {"factors": {}},
        "drives_factors": True,
    }
    result = api.result(api.post(f"{model_url}/loss-simulations", json=body))
    LossDistribution.model_validate(result)
    known = case_json("migration", "expected")["spec_fixed"]["paper_portfolio_losses_from_zero"]
    assert [row["horizon"] for row in result["rows"]] == [1, 12, 36]
    for row in result["rows"]:
        for ours, theirs in (("mean", "mean"), ("value_at_risk", "var99")):
            figure = known[f"{theirs}_{row['horizon']}"]
            error = np.hypot(row[f"{ours}_se"], figure["se"])
            assert abs(row[ours] - figure["value"]) < 4 * error + 1e-7
    assert (result["revision"], result["last_period"]) == (1, "2010-02")
    assert [sum(each["counts"]) for each in result["histograms"]] == [100_000] * 3


def test_a_stored_portfolio_gives_the_librarys_numbers_and_files(api, model_url):
    rows = [row | {"segment": "=odd" if k % 2 else "even"} for k, row in enumerate(varied(150))]
    stored = expect(201, api.post("/v1/portfolios", json={"name": "loans", "rows": rows}))
    options = {"horizons": [3, 12], "levels": [0.9], "paths": 2000, "seed": 5}
    body = {"portfolio": stored["id"], "name": "today", **options}
    result = api.result(api.post(f"{model_url}/loss-simulations", json=body))
    LossDistribution.model_validate(result)
    own = simulate_losses(case_model("migration", "spec_fixed"), rows, **options)
    assert result["rows"] == own.rows.to_dict("records")
    assert (result["name"], result["portfolio"]) == ("today", stored["id"])

    draws = table(api, result["files"]["draws.csv"])
    np.testing.assert_allclose(draws, own.details["draws"], rtol=1e-12)
    everyone = table(api, result["files"]["contributions.csv"])
    assert len(everyone) == 150 and len(result["contributions"]["obligors"]) == 100
    shortfall = result["rows"][-1]["expected_shortfall"]
    assert everyone["expected_shortfall"].sum() == pytest.approx(shortfall)
    assert {each["segment"] for each in result["contributions"]["segments"]} == {"=odd", "even"}


def test_a_portfolio_is_stored_listed_read_and_deleted(team, api):
    file = ("loans.csv", "Loan_ID;Rating;Exposure;LGD\n007;BB;1.200,50;45%\n=x;B;300,25;\n")
    sent = team.post("/v1/portfolios", files={"portfolio": file}, data={"options": '{"name": "a"}'})
    stored, url = expect(201, sent), sent.headers["location"]
    Portfolio.model_validate(stored)
    assert (stored["name"], stored["obligors"], stored["exposure"]) == ("a", 2, 1500.75)
    assert team.read(url) == stored == team.read("/v1/portfolios")["rows"][0]
    assert team.read(f"{url}/rows")["rows"] == [
        {"id": "007", "rating": "BB", "ead": 1200.5, "lgd": 0.45},
        {"id": "=x", "rating": "B", "ead": 300.25, "lgd": None},
    ]
    assert "'=x" in team.get(f"{url}/rows", headers={"Accept": "text/csv"}).text
    expect(404, api.get(url))
    expect(204, team.delete(url))
    expect(404, team.get(url))


def test_a_real_file_of_own_pds_goes_in_as_it_is(api, model_url):
    file = shared("data/GCPM_portfolio.pois.csv.gz")
    options = {"columns": {"segment": "Business", "id": "Name"}}
    stored = expect(201, api.upload({"portfolio": file}, options, "/v1/portfolios"))
    body = {"portfolio": stored["id"], "paths": 1000, "levels": [0.9]}
    result = api.result(api.post(f"{model_url}/loss-simulations", json=body))
    assert result["obligors"] == 3000
    assert {each["segment"] for each in result["contributions"]["segments"]} == set("ABC")
    assert "Country" in json.dumps(result["warnings"])


@pytest.mark.parametrize(
    "sent",
    [
        {"json": {"rows": "loans.csv"}},
        {"json": {"rows": []}},
        {"json": {"rows": [{"rating": "B"}]}},
        {"json": {"rows": [{"ead": 1}], "colour": "red"}},
        {"files": {"macro": ("a.csv", "ead\n1\n")}},
        {"files": [("portfolio", ("a.csv", "ead\n1\n"))] * 2},
    ],
)
def test_a_bad_upload_is_refused(api, sent):
    expect(422, api.post("/v1/portfolios", **sent))


def test_a_bad_request_is_refused_before_any_job(api, model_url):
    url, jobs = f"{model_url}/loss-simulations", api.read("/v1/jobs")["rows"][:1]
    rows = [{"id": "a", "rating": "B", "ead": 1}, {"id": "b", "rating": "ZZZ", "ead": 1}]
    (error,) = expect(422, api.post(url, json={"portfolio": rows}))["errors"]
    assert [error[key] for key in ("row", "id", "column", "value")] == [2, "b", "rating", "ZZZ"]
    expect(404, api.post(url, json={"portfolio": "portfolio_0"}))
    expect(422, api.post(url, json={"portfolio": []}))
    expect(422, api.post(url, json={"portfolio": PAPER, "levels": [99]}))
    expect(422, api.post(url, json={"portfolio": PAPER, "start": {"period": "2050-01"}}))
    expect(413, api.post(url, json={"portfolio": PAPER, "paths": 10**7, "horizons": [600]}))
    expect(422, api.post(f"{model_url}/impulse-responses", json={"factors": ["weather"]}))
    assert api.read("/v1/jobs")["rows"][:1] == jobs


def test_a_scenario_travels_with_the_job(api, model_url):
    scenario = [{"period": f"2010-{month:02}", "ip": -3, "spread": 3} for month in range(3, 13)]
    body, url = {"portfolio": PAPER, "paths": 1000}, f"{model_url}/loss-simulations"
    plain = api.result(api.post(url, json=body))
    stressed = api.result(api.post(url, json=body | {"scenario": scenario}))
    LossDistribution.model_validate(stressed)
    assert plain["scenario"] is None and stressed["scenario"]["first_period"] == "2010-03"
    assert stressed["rows"][0]["mean"] > 1.2 * plain["rows"][0]["mean"]


def test_a_running_simulation_holds_its_portfolio_and_can_be_cancelled(api, model_url):
    stored = expect(201, api.post("/v1/portfolios", json={"rows": PAPER}))["id"]
    body = {"portfolio": stored, "paths": 5_000_000, "horizons": [120]}
    job = f"/v1/jobs/{expect(202, api.post(f'{model_url}/loss-simulations', json=body))['id']}"
    eventually(lambda: api.read(job)["status"] == "running")
    expect(409, api.delete(f"/v1/portfolios/{stored}"))
    assert expect(200, api.post(f"{job}/cancel"))["status"] == "cancelled"
    expect(204, api.delete(f"/v1/portfolios/{stored}"))


def test_impulse_responses_cover_every_factor_horizon_and_variable(api, model_url):
    body = {"horizon": 3, "paths": 1000, "seed": 1, "size": -1, "portfolio": PAPER}
    job = api.wait(api.post(f"{model_url}/impulse-responses", json=body))
    result = api.read(job["result_url"])
    ImpulseResponses.model_validate(result)
    rows = pd.DataFrame(result["rows"])
    assert {"macro:ip", "pd:rating=B", "lgd", "loss_mean", "loss_q90"} <= set(rows["variable"])
    assert (rows["factor"].nunique(), set(rows["horizon"])) == (6, {1, 2, 3})
    as_csv = api.get(job["result_url"], headers={"Accept": "text/csv"}).text
    assert as_csv.startswith("factor,horizon,variable,response,response_se,baseline")
