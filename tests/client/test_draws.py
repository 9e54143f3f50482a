"""The draws reach a file through the route, the client and the command, with their lineage."""

import json
from io import BytesIO

import pandas as pd
import pyarrow.parquet as pq
import pytest

import creditcycle as cc
from creditcycle_client import Client, ClientError
from tests.cases import case_model
from tests.service.harness import expect

PARQUET = "application/vnd.apache.parquet"


def test_every_format_has_the_librarys_draws(api, served_model, tmp_path):
    served, scenario = served_model("migration", "spec_fixed"), tmp_path / "slump.csv"
    scenario.write_text("period,ip\n2010-03,-9\n")
    asked = {"horizons": [1, 6], "paths": 200, "seed": 3, "scenario": scenario}
    expected = cc.draws(case_model("migration", "spec_fixed"), **asked)
    with Client(api.url, api.key) as client:
        answer = client.draws(served, **asked)
        saved = [client.save_draws(served, tmp_path / n, **asked) for n in ("a.csv", "a.parquet")]
        with pytest.raises(ClientError, match=r"\.csv or \.parquet"):
            client.save_draws(served, tmp_path / "a.xlsx")
    files = pd.read_csv(tmp_path / "a.csv"), pd.read_parquet(tmp_path / "a.parquet")
    for rows in (answer.rows, *files):
        pd.testing.assert_frame_equal(rows, expected.rows, rtol=1e-12)
    metadata = json.loads(pq.read_schema(tmp_path / "a.parquet").metadata[b"creditcycle"])
    for heading in (answer, *saved, metadata):
        assert heading["lineage"] == answer["lineage"] and heading["lineage"]["seed"] == 3
        assert (
            {w["code"] for w in heading["warnings"]} >= {w.code for w in expected.warnings} != set()
        )


def test_one_cell_by_url_and_by_command(team, run):
    model = team.small_model()
    url, query = f"/v1/models/{model}/draws", {"horizons": "1,2", "paths": 100, "seed": 4}
    answer = team.get(url, params=query, headers={"Accept": PARQUET})
    assert (answer.headers["Content-Type"], answer.headers["Creditcycle-Seed"]) == (PARQUET, "4")
    done = run("draws", model, "out.csv", "--horizons", "1,2", "--paths", 100, "--seed", 4)
    assert "seed 4" in done.stdout and "no LGD block" in done.stderr
    saved = pd.read_csv("out.csv", dtype={"period": "str"})
    pd.testing.assert_frame_equal(saved, pd.read_parquet(BytesIO(answer.content)))
    too_many = expect(413, team.get(url, params=query | {"paths": 1_000_000}))
    assert "at most 600,000 paths" in too_many["detail"]
