"""Migrations and backups."""

import zipfile

import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from sqlalchemy import select, text

from creditcycle_service import migrations
from creditcycle_service.errors import SetupError
from creditcycle_service.store import backups, database
from creditcycle_service.store.tables import Base
from tests.service.harness import scratch_database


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


def test_an_upgrade_starts_a_split_job_again_without_its_parts(empty):
    job = """
        INSERT INTO jobs (id, parent, state, split, workspace, kind, request, uses, actor, progress,
                          attempt, crashes, express, long)
        VALUES (:id, :parent, :state, :split, 'w', 'backtest', '{}', '{}', '', 0, 1, 0, false, true)
    """
    with empty.begin() as connection:
        migrations.upgrade(connection, "0001")
        connection.execute(text("INSERT INTO workspaces VALUES ('w', 0)"))
        whole = {"id": "whole", "parent": None, "state": "waiting", "split": True}
        part = {"id": "part", "parent": "whole", "state": "running", "split": False}
        connection.execute(text(job), [whole, part])
        migrations.upgrade(connection)
        left = connection.execute(text("SELECT id, state, split, crashes, kept FROM jobs")).all()
    assert left == [("whole", "queued", False, 0, False)]
