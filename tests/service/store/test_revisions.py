"""What revisions store, and what pruning and deleting leave."""

import pytest
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from creditcycle_service.store import cache, panels
from creditcycle_service.store.tables import PanelRow
from tests.service.harness import SMALL_SPEC, expect, small_rows

LOSSES = {"portfolio": [{"ead": 1, "lgd": 0.5, "count": 50}], "horizons": [1], "paths": 1000}


def update(api, model, year):
    body = {"tables": {"defaults": small_rows(year, year)}}
    return expect(201, api.post(f"/v1/models/{model}/observations", json=body))["panel"]


def listed(api, path, field="id"):
    return [row[field] for row in api.read(path)["rows"]]


def assert_loads_afresh(service, api, panel):
    """In this process, which has none of the API's cache."""
    with Session(service.engine) as db:
        cache.drop(*db.scalars(select(PanelRow.id).filter_by(workspace=api.workspace)))
        assert panels.load(db, panel).digest == api.read(f"/v1/panels/{panel}")["data_hash"]


@pytest.fixture
def updated(team):
    """A model, and the panels of its four revisions."""
    model = team.small_model()
    first = team.read(f"/v1/models/{model}")["panel"]
    return model, [first, *(update(team, model, year) for year in (2020, 2021, 2022))]


def test_an_update_stores_what_it_changes(service, team):
    model = team.fit_case("frailty")
    first = team.read(f"/v1/models/{model}")["panel"]
    row = team.read(f"/v1/panels/{first}/tables/defaults")["rows"][500]
    body = {"tables": {"defaults": [row | {"exposures": row["exposures"] + 1}]}}
    second = expect(201, team.post(f"/v1/models/{model}/observations", json=body))["panel"]
    with service.engine.connect() as connection:
        sizes = dict(connection.execute(select(PanelRow.id, func.length(PanelRow.content))).all())
    assert sizes[second] < sizes[first] / 5
    assert_loads_afresh(service, team, second)


def test_a_long_run_of_changes_is_broken_by_a_whole_panel(service, team, updated):
    model, made = updated
    with Session(service.engine) as db, db.begin():
        db.get(PanelRow, made[-1]).depth = panels.MOST_DEPTH
    whole, after = update(team, model, 2023), update(team, model, 2024)
    with Session(service.engine) as db:
        assert [db.get(PanelRow, id).base for id in (whole, after)] == [None, whole]
    assert_loads_afresh(service, team, after)


def test_pruning_leaves_later_revisions_and_pinned_ones_whole(service, team, updated):
    model, made = updated
    path = f"/v1/models/{model}"
    before = team.read(f"{path}/factors")
    job = team.result(team.post(f"{path}/loss-simulations?revision=2", json=LOSSES))["job"]
    expect(200, team.put(f"/v1/jobs/{job}/keep"))

    pruned = expect(200, team.post(f"{path}/prune", json={"before": 99}))
    assert (pruned["revisions"], pruned["panels"]) == ([1, 3], [made[2]])
    assert listed(team, f"{path}/revisions", "revision") == [4, 2]
    assert "deleted" in expect(404, team.get(f"{path}/factors?revision=3"))["detail"]
    assert team.read("/v1/audit", action="model.prune")["rows"][0]["details"]["revisions"] == [1, 3]

    expect(204, team.delete(f"/v1/panels/{made[0]}"))
    for panel in (made[1], made[3]):
        assert_loads_afresh(service, team, panel)
    assert team.read(f"{path}/factors") == before
    assert team.result(team.post(f"{path}/loss-simulations", json=LOSSES))["revision"] == 4


def test_a_model_takes_its_updates_panels_along_unless_they_are_in_use(service, team, updated):
    model, made = updated
    team.fit(made[2], SMALL_SPEC)
    expect(204, team.delete(f"/v1/models/{model}"))
    assert listed(team, "/v1/panels") == [made[2], made[0]]
    assert set(listed(team, "/v1/audit?action=panel.delete", "target")) == {made[1], made[3]}
    assert_loads_afresh(service, team, made[2])
