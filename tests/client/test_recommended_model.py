"""The recommended model, here a pool, from the command line, the client and the routes."""

import json

import numpy as np
import pandas as pd
import pytest
import schemathesis

from tests.service.harness import expect, small_rows

LOAN = {"id": "a", "ead": 100, "lgd": 0.5, "maturity": 2}


def test_a_pool_is_stored_listed_updated_and_asked(run, team, client):
    rates = np.array([row["defaults"] for row in small_rows()]) / 10
    spread = rates + np.random.default_rng(0).normal(size=len(rates))
    pd.DataFrame({"period": range(2000, 2020), "spread": spread}).to_csv("macro.csv", index=False)
    panel = run("upload", "defaults=defaults.csv", "macro=macro.csv", "-f", "id").stdout.strip()
    assert "a pool of drives, shifts" in run("fit", panel, "--alias", "live").stdout
    model = client.model("live")
    assert {row["name"].split("/")[0] for row in model["parameters"]} == {"drives", "shifts"}
    for spec in (None, {"preset": "auto"}):
        assert client.fit(panel, spec).wait()["parameters"] == model["parameters"]
    assert model["id"] in run("list", "models").stdout

    pd.DataFrame(small_rows(2020, 2020)).to_csv("new.csv", index=False)
    updated = run("update", "live", "defaults=new.csv").stdout
    assert "revision 2" in updated
    assert "shifts/cycle" in updated

    schema = schemathesis.openapi.from_dict(team.read("/openapi.json"))

    def ask(step, body=None, **query):
        """An answer that keeps to its route's schema."""
        method, url = "get" if body is None else "post", f"/v1/models/live/{step}"
        response = team.request(method, url, json=body, params=query)
        schema[f"/v1/models/{{id}}/{step}"][method].validate_response(response)
        return expect(200, response)

    for step in ("factors", "indicators", "asset-correlations"):
        assert ask(step)["rows"]
    assert "cell" in ask("signal-sources")["rows"][0]
    for chosen, used in (({}, "uncertain"), ({"parameters": "estimated"}, "estimated")):
        options = {"paths": 500, **chosen}
        answers = [ask(s, **options) for s in ("forecast", "joint-failure", "covariate-forecast")]
        answers += [
            ask("scores", {"exposures": [LOAN], "explain": True, **options}),
            ask("expected-credit-loss", {"exposures": [LOAN | {"stage": 2}], **options}),
            client.simulate("live", [LOAN], **options).wait(),
            client.impulse_responses("live", horizon=2, **options).wait(),
        ]
        assert {answer["parameters"] for answer in answers} == {used}
        (score,) = answers[3]["rows"]
        assert sum(score["explanation"].values()) == pytest.approx(score["pd"])

    held = json.loads(run("forecast", "live", "--parameters", "estimated", "-f", "json").stdout)
    (row,) = held["rows"]
    assert held["parameters"] == "estimated"
    assert row["pd_lower"] < row["pd_median"] < row["pd_upper"]
    assert "parameters' uncertainty" in run("forecast", "live").stdout
