"""The Python client against the real service, with the library as the witness."""

import numpy as np
import pandas as pd
import pytest

import creditcycle
from creditcycle_client import Client, ClientError, JobError, RefusedError
from tests.cases import case_files, case_json, case_model, case_panel
from tests.faults import fault
from tests.service.harness import SMALL_SPEC, new_caller, small_rows

LOANS = pd.DataFrame({"id": ["007", "b"], "rating": ["BB", "CCC"], "ead": [1 / 3, 2500.0]})


@pytest.fixture(scope="module")
def shared(api):
    with Client(api.url, api.key) as client:
        yield client


@pytest.fixture(scope="module")
def migration(served_model):
    return served_model("migration", "spec_fixed"), case_model("migration", "spec_fixed")


def small_model(client):
    return client.fit(client.upload({"defaults": small_rows()}), SMALL_SPEC).wait()


def test_files_frames_and_rows_give_one_panel(client):
    files = case_files("migration")
    frames = {table: pd.read_csv(path) for table, path in files.items()}
    macro = frames["macro"].set_index(
        pd.PeriodIndex(frames["macro"]["period"], freq="M").rename(None)
    )
    mixed = {
        "macro": [macro[["ip", "unemployment", "gdp"]], macro.iloc[:, 4:]],
        "transitions": frames["transitions"].astype({"from": "category"}),
        "lgd": frames["lgd"].to_dict("records"),
    }
    rows = {table: frame.to_dict("records") for table, frame in frames.items()}
    options = case_json("migration", "options")
    for tables in (files, frames, mixed, rows):
        read = client.upload(tables, options, dry_run=True)
        assert read["data_hash"] == case_panel("migration").digest
    assert client.list("panels").rows.empty


def test_answers_are_the_librarys_frames(shared, migration):
    served, local = migration
    asked = {"horizons": np.array([1, 12]), "paths": 500, "where": {"rating": ["B", "CCC"]}}
    expected = creditcycle.forecast(local, **asked | {"horizons": [1, 12]}).rows
    pd.testing.assert_frame_equal(
        shared.forecast(served, **asked).rows, expected, check_dtype=False
    )

    scored = shared.score(served, LOANS, horizon=6, paths=500).rows
    expected = creditcycle.scores(local, exposures=LOANS, horizon=6, paths=500).rows
    assert scored["id"].tolist() == ["007", "b"]
    assert scored["expected_loss"].tolist() == expected["expected_loss"].tolist()

    selected = shared.indicators(served, where={"rating": ["B", "CCC"]}).rows
    expected = creditcycle.indicators(local, where={"rating": ["B", "CCC"]}).rows
    assert selected["sri"].tolist() == expected["sri"].tolist()
    assert shared.model(served).frame("parameters")["std_error"].dtype == float


def test_loans_are_scored_from_a_file_or_a_stored_portfolio(
    shared, migration, api, service, tmp_path
):
    (served, local), tape = migration, fault("tape_maturity_date.csv")
    stored, views = shared.upload_portfolio(tape), []
    for spread in (1, 2):
        (tmp_path / f"{spread}.csv").write_text(f"period,spread\n2010-03,{spread}\n")
        views.append({"weight": 0.5, "scenario": tmp_path / f"{spread}.csv"})
    asked = {"paths": 200, "scenarios": views}
    expected = creditcycle.expected_credit_loss(local, asked, exposures=tape).rows["ecl"].tolist()
    for loans in (tape, stored, stored.id, creditcycle.read_portfolio(tape)):
        assert shared.expected_credit_loss(served, loans, **asked).rows["ecl"].tolist() == expected
    assert len(shared.score(served, portfolio=stored.id, paths=200).rows) == 2
    percent = fault("pd_fraction_lgd_percent.csv")
    with Client(api.url, new_caller(service, "read", api.workspace).key) as reader:
        scored = reader.score(served, percent, exposure_options={"units": {"lgd": "percent"}})
        assert scored.rows["lgd"].tolist() == [0.45, 0.4]
        assert len(reader.score(served, percent, units={"lgd": "percent"}, paths=200).rows) == 2
        with pytest.raises(RefusedError, match="Send one of"):
            reader.score(served, LOANS, portfolio=stored.id)
        with pytest.raises(RefusedError, match="portfolio_0"):
            reader.score(served, "portfolio_0")


def test_a_portfolio_and_a_scenario_may_be_files_frames_or_stored(shared, migration, tmp_path):
    served, local = migration
    scenario = pd.DataFrame({"period": ["2010-03", "2010-04"], "spread": [3.0, np.nan], "ip": -2.5})
    scenario.to_csv(tmp_path / "scenario.csv", index=False, sep=";", decimal=",")
    LOANS.to_parquet(tmp_path / "loans.parquet")
    asked = {"horizons": [12], "levels": [0.9], "paths": 2000}
    expected = creditcycle.simulate_losses(local, LOANS, scenario=scenario, **asked).rows
    for loans, macro in (
        (LOANS, scenario),
        (str(tmp_path / "loans.parquet"), str(tmp_path / "scenario.csv")),
        (shared.upload_portfolio(LOANS).id, tmp_path / "scenario.csv"),
    ):
        job = shared.simulate(served, loans, scenario=macro, **asked)
        assert job.wait().rows["mean"].tolist() == expected["mean"].tolist()
    assert len(job.file("draws.csv").splitlines()) == 2001


def test_the_librarys_records_are_taken_as_they_are(client):
    panel = client.upload({"defaults": small_rows()}, creditcycle.PanelOptions(name="records"))
    spec = creditcycle.Spec.of(SMALL_SPEC | {"sample": {"from": "2003"}})
    assert panel["name"] == "records"
    assert client.fit(panel, spec).wait()["spec"]["sample"]["from"] == "2003"


def test_in_an_update_none_removes_a_value_and_nan_does_not(client):
    macro = [{"period": str(year), "gdp": year % 7, "oil": year % 3} for year in range(2000, 2020)]
    panel = client.upload({"defaults": small_rows(), "macro": macro})
    model = client.fit(panel, SMALL_SPEC).wait()
    update = client.update(model, {"macro": [{"period": "2010", "gdp": None, "oil": np.nan}]})
    row = client.table(update["panel"], "macro").rows.set_index("period").loc["2010"]
    assert np.isnan(row["gdp"]) and row["oil"] == 2010 % 3
    frame = pd.DataFrame({"period": ["2011"], "gdp": [np.nan], "oil": [9.0]})
    update = client.update(model, {"macro": frame})
    row = client.table(update["panel"], "macro").rows.set_index("period").loc["2011"]
    assert row.tolist() == [2011 % 7, 9]
    assert client.model(model, revision=1)["panel"] == panel.id


def test_an_export_imports_with_the_same_answers(client, shared):
    model = small_model(client)
    copy = shared.import_model(client.export(model))
    assert shared.factors(copy)["rows"] == client.factors(model)["rows"]


def test_a_list_has_every_page(client, monkeypatch):
    monkeypatch.setattr("creditcycle_client.areas.stored._LARGEST_PAGE", 2)
    stored = [client.upload({"defaults": small_rows()}).id for _ in range(5)]
    client.delete("panels", stored.pop())
    assert client.list("panels").rows["id"].tolist() == stored[::-1]


def test_a_refusal_names_the_row(client):
    rows = [*small_rows(), {"period": "2020", "exposures": 10, "defaults": 12}]
    with pytest.raises(RefusedError) as refused:
        client.upload({"defaults": rows})
    assert (refused.value.status, refused.value.problems[0]["row"]) == (422, 21)
    assert "21" in str(refused.value)


@pytest.mark.parametrize("name", ["../keys", "..", "a?revision=1", "a#b"])
def test_a_name_cannot_reach_another_route(client, name):
    with pytest.raises(RefusedError) as refused:
        client.model(name)
    assert refused.value.status == 404


def test_waiting_can_time_out_and_a_cancelled_job_raises(shared, migration):
    job = shared.simulate(migration[0], LOANS, horizons=[120], paths=10_000_000)
    with pytest.raises(TimeoutError):
        job.wait(timeout=0)
    job.cancel()
    with pytest.raises(JobError, match="cancelled"):
        shared.job(job.id).wait()


def test_the_bar_shows_in_a_terminal_only(client, capsys, monkeypatch):
    job = client.fit(client.upload({"defaults": small_rows()}), SMALL_SPEC)
    for name in ("FORCE_COLOR", "TTY_COMPATIBLE", "TTY_INTERACTIVE"):
        monkeypatch.delenv(name, raising=False)
    job.wait()
    assert capsys.readouterr() == ("", "")
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("TERM", "xterm")
    job.wait()
    printed = capsys.readouterr()
    assert "100%" in printed.err and not printed.out


def test_bad_settings_are_named_and_the_key_is_never_shown(monkeypatch):
    monkeypatch.delenv("CREDITCYCLE_API_KEY", raising=False)
    with pytest.raises(ClientError, match="CREDITCYCLE_API_KEY"):
        Client()
    with pytest.raises(ClientError, match="must be like"):
        Client("127.0.0.1:8000", "key")
    with pytest.raises(ClientError) as refused:
        Client(key="sec\nret")
    assert "sec" not in str(refused.value) + repr(Client("http://127.0.0.1:1", "secret"))
