"""Alembic's migrations, and how to apply them and wait for them.

To add one: change the tables, then run `python -m creditcycle_service.migrations "what changed"`
with CREDITCYCLE_DATABASE_URL naming a database at the previous revision.
"""

import time
from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, Engine, func, select, text
from sqlalchemy.exc import OperationalError, ProgrammingError

from creditcycle_service.errors import SetupError


def config(connection: Connection | None = None) -> Config:
    options = Config(attributes={"connection": connection})
    options.set_main_option("script_location", str(Path(__file__).parent).replace("%", "%%"))
    return options


def revisions() -> list[str]:
    """Those that this version knows, newest first."""
    return [script.revision for script in ScriptDirectory.from_config(config()).walk_revisions()]


def current(connection: Connection) -> str | None:
    """The database's revision, which must be one that this version knows."""
    found = MigrationContext.configure(connection).get_current_revision()
    if found is not None and found not in revisions():
        raise SetupError(
            f"The database is at schema revision {found!r}, which this version does not know: "
            "it belongs to a newer creditcycle or to another program."
        )
    return found


def upgrade(connection: Connection, revision: str = "head") -> None:
    """Migrate within the caller's transaction. Of several callers, one migrates at a time."""
    connection.execute(select(func.pg_advisory_xact_lock(func.hashtext("creditcycle migration"))))
    before = current(connection)
    command.upgrade(config(connection), revision)
    if before not in (None, current(connection)):
        _restart_unfinished_jobs(connection)


def _restart_unfinished_jobs(connection: Connection) -> None:
    """Parts that one version computed must not be merged with another's."""
    connection.execute(text("DELETE FROM jobs WHERE parent IS NOT NULL"))
    connection.execute(
        text(
            "UPDATE jobs SET state = 'queued', split = false, progress = 0, lease_until = NULL "
            "WHERE finished_at IS NULL"
        )
    )


def wait_for_database(engine: Engine, *, migrated: bool, seconds: float = 60) -> None:
    """Processes may start in any order: each waits until the database is there for it."""
    deadline = time.monotonic() + seconds
    while True:
        try:
            with engine.connect() as connection:
                if not migrated or current(connection) == revisions()[0]:
                    return
            cause = (
                "Its schema is out of date, or hidden from this role: run `creditcycle migrate`."
            )
        except ProgrammingError as error:
            refusal = str(error.orig).splitlines()[0]
            cause = f"Postgres says: {refusal}. Run `creditcycle migrate --grant-to ROLE`."
            deadline = 0
        except OperationalError as error:
            cause = str(error.orig).strip()
            # The server is there and says no, so waiting will not help.
            if "does not exist" in cause or "authentication failed" in cause:
                deadline = 0
        if time.monotonic() > deadline:
            raise SetupError(f"The database cannot be used. {cause}")
        time.sleep(0.1)
