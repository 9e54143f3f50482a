"""Two quarters through the command line and the client, against the library."""

import io
import json
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import creditcycle as cc
from creditcycle_client import RefusedError
from creditcycle_service.app.routes.risk.capital import Projection, RegulatoryCapital
from creditcycle_service.app.routes.risk.provisions import ProvisionRun
from tests.service.harness import SMALL_SPEC

TAPE = """id,segment,ead,lgd,maturity,days_past_due
=1+1,=cmd,1000,0.4,3,0
007,firms,500,0.5,2,{days}
"""


def test_a_run_outlives_its_inputs_and_explains_the_next(run, client, team):
    old, new = (team.fit(team.small_panel(), SMALL_SPEC)["id"] for _ in range(2))
    for name, days in (("first.csv", 0), ("second.csv", 45)):
        Path(name).write_text(TAPE.format(days=days))
    views = ("--scenario", "a=0.4", "--scenario", "b=0.6", "--paths", 200)
    first = json.loads(run("provisions", old, "first.csv", *views, "-f", "json").stdout)
    assert client.job(first["job"]).status()["kept"] and first["movement"] is None
    client.delete("models", old)
    client.delete("portfolios", first["portfolio"])

    printed = run("provisions", new, "second.csv", *views, "--previous", first["job"]).stdout
    job = client.job(printed.split(":")[0])
    second = job.wait()
    ProvisionRun.model_validate(dict(second))
    moved = {row["cause"]: row["change"] for row in second["movement"] if row["change"]}
    change = second["total"]["ecl"] - first["total"]["ecl"]
    assert moved == {"stage_transfers": pytest.approx(change)} and "stage_transfers" in printed

    loans = pd.read_csv(io.BytesIO(job.file("loans.csv")), dtype={"id": str})
    assert loans[["id", "stage"]].to_numpy().tolist() == [["'=1+1", 1], ["007", 2]]
    book = openpyxl.load_workbook(io.BytesIO(job.file("run.xlsx")))
    assert dict(book["Summary"].values)["previous"] == first["job"]
    stored = cc.ProvisionRun.from_bytes(job.file("run.zip"))
    again = cc.provision_run(stored.model, stored.portfolio, stored.request)
    assert again.details["total"] == pytest.approx(second["total"])

    projected = client.projection(new, second["portfolio"], horizon=2, paths=200).wait()
    Projection.model_validate(dict(projected))
    assert projected["opening"]["provisions"] == pytest.approx(second["total"]["ecl"])
    capital = client.regulatory_capital(new, "second.csv", paths=2000)
    RegulatoryCapital.model_validate(dict(capital))
    assert "concentration" in run("capital", new, "second.csv", "--paths", 2000).stdout
    assert "rwa" in run("project", new, "second.csv", "--horizon", 2, "--paths", 200).stdout
    cecl = run("ecl", new, "second.csv", "--options", '{"standard": "cecl"}').stdout
    total = cc.expected_credit_loss(stored.model, exposures=stored.portfolio, standard="cecl")
    assert f"Total: ecl {total.details['total']['ecl']:,.2f}" in cecl

    with pytest.raises(RefusedError, match="provision-run"):
        client.provision_run(new, "second.csv", previous=projected)
    with pytest.raises(RefusedError, match="maturity: it is missing"):
        client.provision_run(new, [{"ead": 1, "lgd": 0.4}])
    run("provisions", new, "second.csv", "--scenario", "bad.csv", code=2)
