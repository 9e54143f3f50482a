"""Panels, fits, factors and updates over HTTP."""

import io
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

from tests.cases import case_folder, case_json
from tests.service.harness import SMALL_SPEC, expect, small_rows


def observe(api, model, rows, **options):
    body = {"tables": {"defaults": rows}}
    return api.post(f"/v1/models/{model}/observations", json=body, **options)


def test_a_case_gives_its_expected_likelihood_and_factors(api, served_model):
    model = api.read(f"/v1/models/{served_model('migration')}")
    expected = case_json("migration", "expected")["spec_fixed"]
    assert model["fit"]["log_likelihood"] == pytest.approx(expected["log_likelihood"], abs=1e-6)
    assert model["lineage"]["data_hash"] == api.read(f"/v1/panels/{model['panel']}")["data_hash"]

    rows = pd.DataFrame(api.read(f"/v1/models/{model['id']}/factors")["rows"])
    factors = rows.pivot(index="period", columns="factor", values="value")
    known = pd.read_csv(case_folder("migration") / "expected_factors.csv", index_col="period")
    assert (factors.loc[known.index, known.columns] - known).abs().max(axis=None) < 1e-8


def test_csv_has_the_rows_of_the_json_and_names_its_revision(api):
    model = api.small_model()
    path = f"/v1/models/{model}/factors"
    answer = api.get(path, headers={"Accept": "text/csv"})
    table = pd.read_csv(io.BytesIO(answer.content))
    assert table["value"].tolist() == pytest.approx([r["value"] for r in api.read(path)["rows"]])
    assert answer.headers["Creditcycle-Model"] == model
    assert answer.headers["Creditcycle-Revision"] == "1"
    assert api.get(path, headers={"Accept": "text/csv;q=0.5, application/json"}).json()["rows"]


def test_an_impossible_spec_is_refused_before_any_job_starts(team):
    panel = team.small_panel()
    spec = SMALL_SPEC | {"defaults": {"terms": ["no_such_column"]}}
    problem = expect(422, team.post("/v1/models", json={"panel": panel, "spec": spec}))
    assert "no_such_column" in problem["detail"]
    assert team.read("/v1/jobs")["rows"] == []


def test_an_update_is_the_filter_on_the_whole_history_and_keeps_earlier_revisions(api):
    model = api.small_model()
    before = api.read(f"/v1/models/{model}/factors")
    correction = {"period": "2005", "exposures": 1000, "defaults": 99}
    update = expect(201, observe(api, model, [*small_rows(2020, 2021), correction]))
    assert (update["revision"], update["last_period"]) == (2, "2021")

    rows = [correction if row["period"] == "2005" else row for row in small_rows(last=2021)]
    panel = api.post("/v1/panels", json={"frequency": "annual", "tables": {"defaults": rows}})
    whole = api.fit(expect(201, panel)["id"], SMALL_SPEC)["id"]
    after = api.read(f"/v1/models/{model}/factors")
    assert after["rows"] == api.read(f"/v1/models/{whole}/factors")["rows"]
    assert update["factors"] == after["rows"][-len(update["factors"]) :]

    assert api.read(f"/v1/models/{model}/factors", revision=1) == before
    assert api.read(f"/v1/models/{model}", revision=1)["last_period"] == "2019"
    expect(404, api.get(f"/v1/models/{model}/factors?revision=3"))


def test_updates_at_once_lose_none(api):
    model = api.small_model()
    rows = [row | {"defaults": 100 + k} for k, row in enumerate(small_rows(2008, 2019))]
    with ThreadPoolExecutor(len(rows)) as pool:
        updates = list(pool.map(lambda row: expect(201, observe(api, model, [row])), rows))
    assert sorted(update["revision"] for update in updates) == list(range(2, 14))
    panel = api.read(f"/v1/models/{model}")["panel"]
    assert api.read(f"/v1/panels/{panel}/tables/defaults")["rows"][-12:] == rows

    first = api.read(f"/v1/models/{model}/revisions", limit=10)
    second = api.read(f"/v1/models/{model}/revisions", cursor=first["next_cursor"])
    assert [row["revision"] for row in first["rows"] + second["rows"]] == list(range(13, 0, -1))
    assert second["next_cursor"] is None


def test_a_refused_update_changes_nothing(api):
    model = api.small_model()
    problem = expect(422, observe(api, model, [{"period": "2020", "exposures": 5, "defaults": 6}]))
    assert (problem["errors"][0]["table"], problem["errors"][0]["row"]) == ("defaults", 1)
    assert api.read(f"/v1/models/{model}")["revision"] == 1


def test_a_poll_gets_304_until_there_is_a_new_revision(api):
    model = api.small_model()
    for path in (f"/v1/models/{model}/factors", f"/v1/models/{model}", "/v1/models"):
        known = {"If-None-Match": api.get(path).headers["ETag"]}
        unchanged = api.get(path, headers=known)
        assert (unchanged.status_code, unchanged.content) == (304, b"")
        expect(201, observe(api, model, small_rows(2020, 2020)))
        expect(200, api.get(path, headers=known))


def test_lists_are_paged_newest_first(team):
    made = [team.small_panel() for _ in range(5)]
    seen, query = [], {}
    for size in (2, 2, 1):
        page = team.read("/v1/panels", limit=2, **query)
        assert len(page["rows"]) == size
        seen += [row["id"] for row in page["rows"]]
        query = {"cursor": page["next_cursor"]}
    assert (seen, query) == (made[::-1], {"cursor": None})


def test_what_is_in_use_cannot_be_deleted(team):
    model = team.read(f"/v1/models/{team.small_model()}")
    paths = ["/v1/aliases/live", f"/v1/models/{model['id']}", f"/v1/panels/{model['panel']}"]
    expect(200, team.put(paths[0], json={"model": model["id"]}))
    assert "live" in expect(409, team.delete(paths[1]))["detail"]
    assert model["id"] in expect(409, team.delete(paths[2]))["detail"]
    for path in paths:
        team.read(path)
        expect(204, team.delete(path))
        expect(404, team.get(path))
