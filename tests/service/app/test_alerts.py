"""Alerts and events, held against what the indicators and the forecast say."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from sqlalchemy import text

from creditcycle_service.store import database, events
from tests.service.harness import SMALL_SPEC, expect, small_rows

CALM, CRISIS = 38, 200


def update(api, model, year, defaults, status=201):
    rows = [{"period": str(year), "exposures": 1000, "defaults": defaults}]
    path = f"/v1/models/{model}/observations"
    return expect(status, api.post(path, json={"tables": {"defaults": rows}}))


def alert_on(api, model, figure="failure_rate", **more):
    return expect(201, api.post("/v1/alerts", json={"model": model, "figure": figure, **more}))


def story(api, alert):
    """The alert's events, oldest first, each as its verb and its data."""
    rows = api.read("/v1/events", after=0, limit=1000)["rows"]
    own = [row for row in rows if row["data"].get("alert") == alert["id"]]
    return [(row["type"].removeprefix("alert."), row["data"]) for row in own]


def latest(api, model, figure, **query):
    return api.read(f"/v1/models/{model}/indicators", **query)["rows"][-1][figure]


def test_crossing_raises_one_event_and_clearing_one_more(team):
    model = team.small_model()
    alert = alert_on(team, model, above=0.06, name="too many")
    assert (alert["state"], alert["value"]) == ("clear", latest(team, model, "failure_rate"))
    update(team, model, 2020, CALM)
    update(team, model, 2021, 5000, status=422)
    assert story(team, alert) == []

    update(team, model, 2021, CRISIS)
    update(team, model, 2022, CRISIS)
    ((verb, data),) = story(team, alert)
    assert (verb, data["cause"], data["side"], data["revision"]) == ("raised", "update", "above", 3)
    assert data["value"] == latest(team, model, "failure_rate", revision=3) > 0.06
    assert data["previous_value"] == latest(team, model, "failure_rate", revision=2)
    (raised,) = team.read("/v1/alerts", state="raised", model=model)["rows"]
    assert (raised["revision"], raised["value"]) == (4, latest(team, model, "failure_rate"))

    update(team, model, 2022, CALM)
    update(team, model, 2021, CALM)
    assert [verb for verb, _ in story(team, alert)] == ["raised", "cleared"]
    updates = team.read("/v1/events", type="model.updated")["rows"]
    assert [row["data"]["revision"] for row in updates] == [6, 5, 4, 3, 2]


def test_an_update_and_its_events_are_one_transaction(service, team):
    model = team.small_model()
    alert_on(team, model, above=0.06)
    update(team, model, 2020, CRISIS)
    writers = """
        SELECT xmin::text FROM revisions WHERE model = :model AND revision = 2
        UNION ALL SELECT xmin::text FROM events WHERE data ->> 'model' = :model
            AND type <> 'job.ended'
    """
    with service.engine.connect() as connection:
        transactions = connection.scalars(text(writers), {"model": model}).all()
    assert transactions == transactions[:1] * 3


def test_a_jump_across_both_thresholds_clears_before_it_raises(team):
    model = team.small_model()
    now = latest(team, model, "failure_rate")
    alert = alert_on(team, model, below=1.01 * now, above=1.02 * now)
    update(team, model, 2020, CRISIS)
    assert [(verb, data["side"], data["cause"]) for verb, data in story(team, alert)] == [
        ("raised", "below", "created"),
        ("cleared", "below", "update"),
        ("raised", "above", "update"),
    ]


@pytest.mark.parametrize("engine", ["score_driven", "state_space", "pool"])
def test_figures_are_those_of_the_indicators_and_the_forecast(team, engine):
    rows = [
        row | {"rating": rating, "exposures": size, "defaults": row["defaults"] // safety}
        for rating, size, safety in (("A", 3000, 4), ("B", 1000, 1), ("C", 200, 2))
        for row in small_rows()
    ]
    body = {"frequency": "annual", "ratings": ["A", "B", "C"], "tables": {"defaults": rows}}
    panel = expect(201, team.post("/v1/panels", json=body))["id"]
    specs = {e: {"engine": e, "factors": {"frailty": 1}} for e in ("score_driven", "state_space")}
    pool = {"pool": [{"name": name, "spec": spec} for name, spec in specs.items()]}
    model = team.fit(panel, specs.get(engine, pool))["id"]
    pd = alert_on(team, model, "pd", where={"rating": ["A", "B"]}, horizon=2, above=0.9)
    rate = alert_on(team, model, where={"rating": "C"}, above=0.9)
    later = [row | {"period": "2020", "defaults": 2 * row["defaults"]} for row in rows[::20]]
    path = f"/v1/models/{model}"
    expect(201, team.post(f"{path}/observations", json={"tables": {"defaults": later}}))

    a, b, _ = (row["pd"] for row in team.read(f"{path}/forecast", horizons=2)["rows"])
    assert team.read(f"/v1/alerts/{pd['id']}")["value"] == pytest.approx(0.75 * a + 0.25 * b)
    expected = latest(team, model, "failure_rate", where="rating=C")
    checked = team.read(f"/v1/alerts/{rate['id']}")
    assert (checked["last_period"], checked["value"]) == ("2020", expected)


def test_an_alert_follows_its_alias(team):
    panel = team.small_panel()
    calm, stressed = (team.fit(panel, SMALL_SPEC)["id"] for _ in range(2))
    static = team.fit(panel, {"factors": {}})["id"]
    update(team, stressed, 2020, CRISIS)

    def move(model):
        expect(200, team.put("/v1/aliases/live", json={"model": model}))
        return team.read(f"/v1/alerts/{alert['id']}")

    expect(200, team.put("/v1/aliases/live", json={"model": calm}))
    alert = alert_on(team, "live", "sri", above=0.9)
    assert (move(stressed)["model"], alert["model"], alert["alias"]) == (stressed, calm, "live")
    update(team, calm, 2020, CALM)
    assert "loads on no factor" in move(static)["problem"]
    update(team, "live", 2020, CRISIS)
    assert move(stressed)["state"] == "raised"
    update(team, stressed, 2020, CALM)
    expect(204, team.delete("/v1/aliases/live"))
    expect(204, team.delete(f"/v1/models/{stressed}"))
    assert team.read("/v1/alerts", model="live")["rows"][0]["state"] == "unknown"
    assert move(calm)["state"] == "clear"
    assert [(verb, data["cause"]) for verb, data in story(team, alert)] == [
        ("raised", "alias"),
        ("failed", "alias"),
        ("cleared", "update"),
        ("failed", "alias"),
    ]


def test_racing_updates_and_moves_leave_the_alert_right(team):
    panel = team.small_panel()
    models = [team.fit(panel, SMALL_SPEC)["id"] for _ in range(2)]
    expect(200, team.put("/v1/aliases/live", json={"model": models[0]}))
    alert = alert_on(team, "live", above=0.06)

    def step(k):
        if k % 3 == 2:
            expect(200, team.put("/v1/aliases/live", json={"model": models[k % 2]}))
        else:
            update(team, models[k % 3], 2020, (CALM, CRISIS)[k % 4 // 2] + k)

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(step, range(18)))
    now = team.read(f"/v1/alerts/{alert['id']}")
    assert now["value"] == latest(team, "live", "failure_rate")
    verbs = [verb for verb, _ in story(team, alert)]
    assert verbs == (["raised", "cleared"] * 9)[: len(verbs)]
    assert len(verbs) % 2 == (now["state"] == "raised")


def test_what_could_never_be_told_is_refused(team):
    model = team.fit(team.small_panel(), {"factors": {}})["id"]
    for fields, cause in [
        ({"figure": "pd"}, "give a threshold"),
        ({"figure": "pd", "above": 2}, "never above 2"),
        ({"figure": "cbi", "below": 0}, "never below 0"),
        ({"figure": "pd", "above": 0.1, "below": 0.2}, "every value"),
        ({"figure": "sri", "above": 0.8, "horizon": 1}, "only pd"),
        ({"figure": "regime", "above": 0.8}, "'sri'"),
        ({"figure": "sri", "above": 0.8}, "loads on no factor"),
        ({"figure": "pd", "above": 0.1, "where": {"region": "EU"}}, "'region'"),
    ]:
        assert (
            cause in expect(422, team.post("/v1/alerts", json={"model": model, **fields}))["detail"]
        )
    assert team.read("/v1/alerts")["rows"] == []


def test_a_model_takes_its_alerts_along_and_leaves_its_events(team):
    model = team.small_model()
    first, second = (alert_on(team, model, "sri", above=0) for _ in range(2))
    expect(204, team.delete(f"/v1/alerts/{first['id']}"))
    expect(204, team.delete(f"/v1/models/{model}"))
    assert team.read("/v1/alerts")["rows"] == [] and len(story(team, second)) == 1
    for action in ("alert.create", "alert.delete"):
        targets = [row["target"] for row in team.read("/v1/audit", action=action)["rows"]]
        assert targets == [second["id"], first["id"]]


def test_polling_misses_no_event_that_commits_late(service, team):
    sessions = database.sessions(service.engine)

    def poll(after, **query):
        page = team.read("/v1/events", after=after, **query)
        return [row["data"]["n"] for row in page["rows"]], page["next_after"]

    with sessions.begin() as slow:
        events.add(slow, team.workspace, "job.ended", n=3)
        with sessions.begin() as quick:
            events.add(quick, team.workspace, "job.ended", n=1)
            events.add(quick, team.workspace, "alias.moved", n=2)
        seen, after = poll(0)
        assert seen == [1, 2] and poll(after) == ([], after)
        assert team.read("/v1/events")["next_after"] == after
    assert poll(after)[0] == [3]
    assert poll(0, type="job.ended,alert.raised")[0] == [1, 3]
    assert poll(0, cursor=team.read("/v1/events", after=0, limit=1)["next_cursor"])[0] == [2, 3]
    older = team.read("/v1/events", cursor=team.read("/v1/events", limit=1)["next_cursor"])
    assert [row["data"]["n"] for row in older["rows"]] == [2, 1]
    expect(422, team.get("/v1/events?type=job.began"))
