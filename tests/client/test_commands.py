"""The client's commands against the real service."""

import csv
import io
import json
import socket
import subprocess
import sys

import pandas as pd
import pytest

from creditcycle_service.cli.output import print_table
from tests.cases import case_files, case_folder
from tests.service.harness import SMALL_SPEC, new_caller, small_rows

SPEC = json.dumps(SMALL_SPEC)


@pytest.fixture
def panel(run):
    return run("upload", "defaults=defaults.csv", "-f", "id").stdout.strip()


def rows_in(done):
    return list(csv.DictReader(io.StringIO(done.stdout)))


def test_the_whole_job(run, team, tmp_path):
    files = [f"{table}={path}" for table, path in case_files("migration").items()]
    uploaded = run("upload", *files, "--ratings", "IG,BB,B,CCC").stdout
    assert "transitions.csv: 4,166 of 4,166 rows used" in uploaded
    panel = uploaded.split()[1].rstrip(":")
    spec = case_folder("migration") / "spec_fixed.json"
    assert "converged" in run("fit", panel, spec, "--alias", "live").stdout

    (tmp_path / "march.csv").write_text("period,spread\n2010-03,2.5\n")
    assert "revision 2, with data to 2010-03" in run("update", "live", "macro=march.csv").stdout
    forecast = json.loads(run("forecast", "live", "--horizons", "1,12", "-f", "json").stdout)
    assert forecast == team.read("/v1/models/live/forecast", horizons="1,12")
    as_csv = team.get("/v1/models/live/factors?revision=1", headers={"Accept": "text/csv"})
    ours = run("factors", "live", "--revision", 1, "-f", "csv").stdout
    assert pd.read_csv(io.StringIO(ours)).equals(pd.read_csv(io.StringIO(as_csv.text)))
    recent = rows_in(
        run("indicators", "live", "--where", "rating=B", "--from", "2010", "-f", "csv")
    )
    assert [(row["period"], float(row["exposures"]) < 1000) for row in recent[:1]] == [
        ("2010-01", True)
    ]
    assert run("transition-matrix", "live").stdout.splitlines()[0].split()[-2:] == ["to", "D"]

    (tmp_path / "loans.csv").write_text("ID;Rating;EAD;maturity;stage\n007;B;1.000,50;3;2\n")
    (score,) = rows_in(run("ecl", "live", "loans.csv", "--options", '{"paths": 200}', "-f", "csv"))
    assert score["id"] == "007" and 0 < float(score["ecl"]) < 1000.5
    (tmp_path / "loans.csv").write_text("id,rating,ead,count\na,B,100,500\n")
    (score,) = rows_in(run("score", "live", "loans.csv", "--horizon", 12, "-f", "csv"))
    loans = run("portfolio", "loans.csv", "-f", "id").stdout.strip()
    job = run("simulate", "live", loans, "--paths", 5000, "--no-wait", "-f", "id").stdout.strip()
    loss = rows_in(run("wait", job, "-f", "csv"))[0]
    assert float(loss["mean"]) == pytest.approx(float(score["expected_loss"]), rel=0.03)
    assert len(run("download", job, "draws.csv", "-").stdout.splitlines()) == 5001
    assert "macro:gdp" in run("impulse-responses", "live", "--horizon", 2, "--paths", 200).stdout

    run("export", "live", "model.json")
    copy = run("import", "model.json", "-f", "id").stdout.strip()
    run("alias", "live", copy)
    assert "data to 2010-03" in run("show", "live").stdout


def test_a_table_has_the_id_of_its_panel(run, panel):
    assert run("table", panel, "defaults", "-f", "id").stdout.split() == [panel]


def test_validation(run, panel, tmp_path):
    model = run("fit", panel, "-", "-f", "id", input=SPEC).stdout.strip()
    assert "ljung_box_p_value" in run("diagnostics", model).stdout
    compared = run("compare", panel, "static={}", f"frailty={SPEC}").stdout
    assert [line.split()[0] for line in compared.splitlines()] == ["model", "static", "frailty"]
    backtest = run("backtest", panel, f"frailty={SPEC}", "--from", 2015, "--horizon", 1).stdout
    assert "4 origins, 2015 to 2018" in backtest and "last_rate" in backtest
    run("report", model, "report.html", "--backtest", backtest.partition(":")[0])
    assert "last_rate" in (tmp_path / "report.html").read_text()


def test_exit_codes(run, panel, service, team, monkeypatch):
    assert "missing.csv" in run("upload", "defaults=missing.csv", code=1).stderr
    assert "CREDITCYCLE_API_KEY" in run("list", "models", code=1, CREDITCYCLE_API_KEY="").stderr
    assert "missing.csv" in run("score", "any", "missing.csv", code=1).stderr
    run("upload", "defaults.csv", code=2)
    run("fit", panel, "{not json", code=2)
    refused = run("fit", panel, '{"engine": "steam"}', code=3)
    assert "engine" in refused.stderr and not refused.stdout
    run("list", "models", code=4, CREDITCYCLE_API_KEY="wrong")
    reader = new_caller(service, "read", team.workspace)
    run("delete", "panels", panel, code=4, CREDITCYCLE_API_KEY=reader.key)
    run("forecast", "unknown", code=5)

    monkeypatch.setattr("creditcycle_client.connection.sleep", lambda seconds: None)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        run("list", "models", code=6, CREDITCYCLE_URL=f"http://127.0.0.1:{deaf.getsockname()[1]}")

    run("fit", panel, SPEC, "--alias", "small")
    pd.DataFrame({"ead": [1], "lgd": [0.5], "count": [100]}).to_csv("loans.csv", index=False)
    slow = ("simulate", "small", "loans.csv", "--horizons", 50, "--paths", 10_000_000)
    job = run(*slow, "--timeout", 0, code=8).stderr.split()[3]
    run("cancel", job)
    assert "cancelled" in run("wait", job, code=7).stderr


def test_names_stay_text_in_spreadsheets_and_terminals(run, team):
    names = ["=cmd|' /C calc'!A0", " +1", "@x", "\x1b[2J[bold]wiped\u202e"]
    for name in names:
        team.post("/v1/panels", json={"name": name, "tables": {"defaults": small_rows()}})
    listed = [row["name"] for row in rows_in(run("list", "panels", "-f", "csv"))]
    assert listed[:0:-1] == [f"'{name}" for name in names[:3]]
    assert "\\x1b[2J[bold]wiped\\u202e" in run("list", "panels").stdout


def test_a_table_keeps_small_figures_and_aligns_them(capsys):
    print_table([{"pd": 0.25, "loss": 1234567.8}, {"pd": 0.00012345, "loss": None}, {"pd": 3e-12}])
    assert capsys.readouterr().out.splitlines() == [
        "      pd       loss",
        "0.250000  1,234,568",
        "0.000123          -",
        " 3.0e-12          -",
    ]


@pytest.mark.parametrize("arguments", [["--help"], ["list", "models", "-f", "csv"]])
def test_commands_start_without_the_heavy_libraries(team, arguments):
    env = {"CREDITCYCLE_URL": team.url, "CREDITCYCLE_API_KEY": team.key}
    command = [sys.executable, "-X", "importtime", "-m", "creditcycle_service", *arguments]
    done = subprocess.run(command, env=env, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "pandas", "sqlalchemy", "fastapi", "celery", "creditcycle"}
