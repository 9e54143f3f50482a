"""Keys, scopes, workspaces and the audit log."""

import json
import time
from datetime import UTC, datetime, timedelta

import pytest
from sqlalchemy import text
from sqlalchemy.exc import DBAPIError

from tests.service.harness import Api, eventually, expect, new_caller


def make_key(admin, scope, **fields):
    key = expect(201, admin.post("/v1/keys", json={"name": "k", "scope": scope, **fields}))
    return key, Api(admin.url, key["secret"])


def test_a_revoked_key_fails_at_once_even_on_a_kept_answer(team):
    path = f"/v1/models/{team.small_model()}/factors"
    key, reader = make_key(team, "read")
    assert reader.read(path) == reader.read(path)
    assert expect(200, team.delete(f"/v1/keys/{key['id']}"))["revoked_at"]
    refused = reader.get(path)
    assert expect(401, refused) and refused.headers["WWW-Authenticate"] == "Bearer"


def test_a_key_expires(team):
    end = datetime.now(UTC) + timedelta(seconds=1.5)
    _, brief = make_key(team, "read", expires_at=end.isoformat())
    _, lasting = make_key(team, "read", expires_at=(end + timedelta(days=1)).isoformat())
    eventually(lambda: brief.get("/v1/models").status_code == 401)
    assert time.time() >= end.timestamp()
    lasting.read("/v1/models")
    expect(422, team.post("/v1/keys", json={"name": "k", "scope": "read", "expires_at": str(end)}))


def test_no_secret_is_stored_listed_or_logged(service, service_log, team):
    body, retry = {"name": "k", "scope": "read"}, {"Idempotency-Key": "new key"}
    key = expect(201, team.post("/v1/keys", json=body, headers=retry))
    assert expect(201, team.post("/v1/keys", json=body, headers=retry)) == key | {"secret": None}
    Api(team.url, key["secret"]).get("/v1/models", params={"token": key["secret"]})
    with service.engine.connect() as connection:
        stored = connection.scalars(
            text(
                "SELECT keys::text FROM keys UNION ALL SELECT audit::text FROM audit "
                "UNION ALL SELECT convert_from(body, 'UTF8') FROM replays"
            )
        ).all()
    everything = "".join([*stored, team.get("/v1/keys").text, service_log.read_text()])
    assert key["id"] in everything
    assert key["secret"] not in everything and team.key not in everything


def test_only_admins_of_the_default_workspace_open_others(service, team):
    body = {"name": "k", "scope": "admin", "workspace": "retail"}
    expect(403, team.post("/v1/keys", json=body))
    expect(403, team.get("/v1/keys?workspace=default"))
    operator = new_caller(service, workspace="default")
    key, retail = make_key(operator, **body)
    assert [row["id"] for row in retail.read("/v1/keys")["rows"]] == [key["id"]]
    assert retail.read("/v1/audit")["rows"][0]["action"] == "key.create"
    expect(200, operator.delete(f"/v1/keys/{key['id']}?workspace=retail"))
    expect(401, retail.get("/v1/keys"))


def test_a_kept_answer_is_not_given_to_another_workspace(service, team):
    other = new_caller(service)
    models = {}
    for caller in (team, other):
        models[caller] = caller.small_model()
        expect(200, caller.put("/v1/aliases/production", json={"model": models[caller]}))
    for caller in (team, other, team):
        assert caller.read("/v1/models/production/factors")["model"] == models[caller]


def test_the_audit_log_says_who_changed_what(team):
    key, writer = make_key(team, "write")
    model = writer.small_model()
    expect(204, writer.delete(f"/v1/models/{model}", headers={"X-Request-Id": "ticket-17"}))
    expect(404, writer.delete(f"/v1/models/{model}"))
    events = team.read("/v1/audit", actor=key["id"])["rows"]
    actions = ["model.delete", "model.create", "job.submit", "panel.create"]
    assert [event["action"] for event in events] == actions
    assert (events[0]["target"], events[0]["request_id"]) == (model, "ticket-17")


@pytest.mark.parametrize(
    "statement", ["UPDATE audit SET actor = 'x'", "DELETE FROM audit", "TRUNCATE audit"]
)
def test_the_audit_log_is_append_only(service, statement):
    with service.engine.connect() as connection, pytest.raises(DBAPIError, match="append-only"):
        connection.execute(text(statement))


def test_cors_is_closed(api):
    asked = {"Origin": "https://elsewhere.test", "Access-Control-Request-Method": "GET"}
    for answer in (api.options("/v1/models", headers=asked), api.get("/v1/models", headers=asked)):
        assert "access-control-allow-origin" not in answer.headers


def test_logs_are_json_and_tie_a_job_to_its_request(service_log, team):
    body = {"panel": team.small_panel(), "spec": {"engine": "score_driven", "factors": {}}}
    accepted = team.post("/v1/models", json=body)
    job = team.wait(accepted)

    def events():
        lines = [json.loads(line) for line in service_log.read_text().split("\n")[:-1]]
        return {e["event"]: e["request_id"] for e in lines if e.get("job_id") == job["id"]}

    eventually(lambda: "job succeeded" in events())
    assert set(events().values()) == {accepted.headers["X-Request-Id"]}
