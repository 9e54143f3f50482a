"""Migrations, backups and retention."""

import zipfile
from datetime import UTC, datetime, timedelta

import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from sqlalchemy import select, text, update

from creditcycle_service import migrations
from creditcycle_service.errors import SetupError
from creditcycle_service.store import backups, database, sweeps
from creditcycle_service.store.tables import Base, JobRow, ReplayRow
from tests.service.harness import SMALL_SPEC, expect, scratch_database


@pytest.fixture
def empty(service):
    with scratch_database(service.settings.database) as url:
        engine = database.connect(url)
        yield engine
        engine.dispose()


def test_the_migrations_make_the_tables_of_the_code(service):
    with service.engine.connect() as connection:
        context = MigrationContext.configure(connection, opts={"compare_server_default": True})
        assert compare_metadata(context, Base.metadata) == []


def test_a_database_of_a_later_version_is_left_alone(empty):
    with empty.begin() as connection:
        migrations.upgrade(connection)
        connection.execute(text("UPDATE alembic_version SET version_num = '9999'"))
        with pytest.raises(SetupError, match="newer creditcycle"):
            migrations.upgrade(connection)


def test_a_restore_takes_a_whole_backup_into_an_empty_database_or_nothing(
    service, team, empty, tmp_path
):
    team.small_model()
    whole, damaged = tmp_path / "whole.zip", tmp_path / "damaged.zip"
    backups.write(service.engine, whole)
    with zipfile.ZipFile(whole) as source, zipfile.ZipFile(damaged, "w") as target:
        for name in set(source.namelist()) - {"revisions.copy"}:
            target.writestr(name, source.read(name))
    with pytest.raises(SetupError, match="damaged"):
        backups.restore(empty, damaged)

    backups.restore(empty, whole)
    for table in Base.metadata.sorted_tables:
        if "workspace" in table.columns:
            rows = select(table).where(table.c.workspace == team.workspace)
            with service.engine.connect() as original, empty.connect() as copy:
                ordered = rows.order_by(*table.primary_key)
                assert copy.execute(ordered).all() == original.execute(ordered).all()
    with pytest.raises(SetupError, match="empty database"):
        backups.restore(empty, whole)


def test_old_jobs_and_replays_go_and_their_models_stay(service, team):
    body, retry = {"panel": team.small_panel(), "spec": SMALL_SPEC}, {"Idempotency-Key": "old"}
    old = team.wait(team.post("/v1/models", json=body, headers=retry))
    recent = team.wait(team.post("/v1/models", json=body))
    now, settings = datetime.now(UTC), service.settings
    with database.sessions(service.engine).begin() as db:
        for job, days in ((old, 91), (recent, 89)):
            db.get(JobRow, job["id"]).finished_at = now - timedelta(days=days)
        replays = update(ReplayRow).filter_by(workspace=team.workspace)
        db.execute(replays.values(created_at=now - timedelta(days=8)))
        sweeps.forget_old(db, settings.result_days, settings.idempotency_days)
    assert [job["id"] for job in team.read("/v1/jobs")["rows"]] == [recent["id"]]
    team.read(old["result_url"])
    assert expect(202, team.post("/v1/models", json=body, headers=retry))["id"] != old["id"]
