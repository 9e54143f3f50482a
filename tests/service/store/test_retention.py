"""Which results expire, who decides that, and what the audit log says of it."""

import math
from datetime import UTC, datetime, timedelta

from sqlalchemy import select, update

from creditcycle_client import Client
from creditcycle_service.store import backups, database, retention
from creditcycle_service.store.tables import AuditRow, JobRow, ReplayRow, RetentionRow
from tests.service.commands import output
from tests.service.harness import SMALL_SPEC, expect, scratch_database, settings_with


def ago(days):
    return datetime.now(UTC) - timedelta(days=days)


def test_old_jobs_and_replays_go_but_kept_jobs_and_models_stay(service, team):
    body, retry = {"panel": team.small_panel(), "spec": SMALL_SPEC}, {"Idempotency-Key": "old"}
    old = team.wait(team.post("/v1/models", json=body, headers=retry))
    recent, kept = (team.wait(team.post("/v1/models", json=body)) for _ in range(2))
    with Client(team.url, team.key) as client:
        assert client.job(old["id"]).keep()["kept"] and client.job(kept["id"]).keep()["kept"]
        assert not client.job(old["id"]).keep(False)["kept"]
    with database.sessions(service.engine).begin() as db:
        for job, days in ((old, 91), (recent, 89), (kept, 5000)):
            db.get(JobRow, job["id"]).finished_at = ago(days)
        db.execute(update(ReplayRow).filter_by(workspace=team.workspace).values(created_at=ago(8)))
        retention.delete_expired(db)
    assert [job["id"] for job in team.read("/v1/jobs")["rows"]] == [kept["id"], recent["id"]]
    (event,) = team.read("/v1/audit", action="job.expire")["rows"]
    assert (event["actor"], event["target"]) == ("retention", old["id"])
    team.read(old["result_url"])
    assert expect(202, team.post("/v1/models", json=body, headers=retry))["id"] != old["id"]


def test_a_restored_result_is_kept_for_the_days_that_the_database_says(service, team, tmp_path):
    job = team.wait(team.post("/v1/models", json={"panel": team.small_panel(), "spec": SMALL_SPEC}))
    backups.write(service.engine, tmp_path / "backup.zip")
    with scratch_database(service.settings.database) as url:
        engine = database.connect(url)
        backups.restore(engine, tmp_path / "backup.zip")
        assert "365" in output("retention", 365, CREDITCYCLE_DATABASE_URL=url)
        with database.sessions(engine).begin() as db:

            def adopt(days, may_shorten):
                retention.adopt(db, settings_with(result_days=days), may_shorten=may_shorten)
                return retention.days(db, retention.RESULTS)

            db.get(JobRow, job["id"]).finished_at = ago(400)
            assert retention.delete_expired(db) == 0
            db.execute(update(RetentionRow).values(restored_at=ago(366)))
            assert [adopt(None, True), adopt(1, False)] == [365, 365]
            assert adopt("forever", False) == math.inf
            assert retention.delete_expired(db) == 0
            assert adopt(30, True) == 30
            retention.delete_expired(db)
            assert not db.scalar(select(JobRow.id).filter_by(id=job["id"]))
            events = select(AuditRow.details).filter_by(action="retention.set")
            days = [each["days"] for each in db.scalars(events.order_by(AuditRow.created_at))]
            assert days == ["365", "forever", "30"]
        engine.dispose()
