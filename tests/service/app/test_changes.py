"""What moved a model between revisions, over HTTP."""

import pytest

from creditcycle_service.app.routes.risk.changes import Changes
from tests.service.harness import expect, small_rows


def update(api, model, rows):
    expect(201, api.post(f"{model}/observations", json={"tables": {"defaults": rows}}))


def moved(answer, figure):
    return [row["source"] for row in answer["rows"] if row["figure"] == figure and row["change"]]


def test_the_changes_lead_from_one_revisions_answers_to_the_others(team):
    model = f"/v1/models/{team.small_model()}"
    alone = team.read(f"{model}/changes")
    assert (alone["from_revision"], alone["revision"], moved(alone, "pd")) == (1, 1, [])
    assert "nothing_changed" in [each["code"] for each in alone["warnings"]]

    update(team, model, small_rows(2020, 2021))
    update(team, model, [{"period": "2019", "exposures": 1000, "defaults": 90}])
    latest = team.read(f"{model}/changes")
    assert (latest["from_revision"], latest["revision"]) == (2, 3)
    assert moved(latest, "sri") == ["corrections"]

    answer = team.read(f"{model}/changes", **{"from": 1, "to": 3, "horizon": 2})
    Changes.model_validate(answer)
    assert (answer["from_period"], answer["last_period"]) == ("2019", "2021")
    assert moved(answer, "sri") == ["corrections", "time", "defaults"]
    totals = {each["figure"]: each for each in answer["totals"]}
    assert len(totals) == len(answer["totals"]) and totals["pd"]["cell"] == {}
    for side, revision in (("before", 1), ("after", 3)):
        indicators = team.read(f"{model}/indicators", revision=revision)["rows"][-1]
        (forecast,) = team.read(f"{model}/forecast", revision=revision, horizons=2)["rows"]
        for figure, total in totals.items():
            assert total[side] == pytest.approx((indicators | forecast)[figure], rel=1e-12)

    backwards = expect(422, team.get(f"{model}/changes", params={"from": 3, "to": 2}))
    assert "must not be after" in backwards["detail"]
    expect(404, team.get(f"{model}/changes", params={"from": 4}))
    table = team.get(f"{model}/changes", headers={"Accept": "text/csv"}).text
    assert table.startswith("figure,cell,source,kind,change,change_se\r\n")
