"""A backup is a zip of each table in Postgres's COPY text format, with the schema's revision.

Unlike `pg_dump`, it needs no client programs and restores into any version of Postgres.
"""

import json
import os
import tempfile
import zipfile
import zlib
from pathlib import Path

import psycopg
from psycopg import sql
from sqlalchemy import Connection, Engine, MetaData, inspect
from sqlalchemy.orm import Session

from creditcycle_service import VERSION, migrations
from creditcycle_service.errors import SetupError
from creditcycle_service.store import retention
from creditcycle_service.store.tables import Base

_FORMAT = 1
_MANIFEST = "manifest.json"
_NOT_SAVED = ("workers",)


def write(engine: Engine, file: Path) -> None:
    """The file appears whole or not at all, and only its owner can read it."""
    try:
        with tempfile.TemporaryDirectory(dir=file.parent, prefix=".backup-") as folder:
            draft = Path(folder) / "draft"
            draft.touch(mode=0o600)
            with draft.open("wb") as output:
                with zipfile.ZipFile(output, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
                    _save(engine, archive)
                output.flush()
                os.fsync(output.fileno())
            draft.replace(file)
    except OSError as error:
        raise SetupError(f"{file} cannot be written: {error.strerror}.") from None


def _save(engine: Engine, archive: zipfile.ZipFile) -> None:
    with engine.connect().execution_options(isolation_level="REPEATABLE READ") as connection:
        revision = migrations.current(connection)
        if revision is None:
            raise SetupError("This database holds nothing of creditcycle's.")
        # Reflected, as the database may be at an earlier revision than the code.
        schema = MetaData()
        schema.reflect(connection, only=lambda name, _: name in Base.metadata.tables)
        saved = [table for table in schema.sorted_tables if table.name not in _NOT_SAVED]
        tables = {table.name: table.columns.keys() for table in saved}
        manifest = {"format": _FORMAT, "version": VERSION, "revision": revision, "tables": tables}
        archive.writestr(_MANIFEST, json.dumps(manifest, indent=2))
        for name, columns in tables.items():
            with (
                archive.open(f"{name}.copy", "w", force_zip64=True) as member,
                _cursor(connection).copy(_copy(name, columns, "TO STDOUT")) as rows,
            ):
                for row in rows:
                    member.write(row)


def restore(engine: Engine, file: Path) -> None:
    """Load a backup of this or an earlier version, and migrate it, in one transaction."""
    try:
        with zipfile.ZipFile(file) as archive, engine.begin() as connection:
            manifest = json.loads(archive.read(_MANIFEST))
            if manifest["format"] != _FORMAT or manifest["revision"] not in migrations.revisions():
                raise SetupError(f"{file} is from creditcycle {manifest['version']}: use that one.")
            if set(inspect(connection).get_table_names()) & set(Base.metadata.tables):
                raise SetupError("Restore into an empty database or a new data folder.")
            migrations.upgrade(connection, manifest["revision"])
            for name, columns in manifest["tables"].items():
                with (
                    archive.open(f"{name}.copy") as member,
                    _cursor(connection).copy(_copy(name, columns, "FROM STDIN")) as rows,
                ):
                    while chunk := member.read(2**20):
                        rows.write(chunk)
            migrations.upgrade(connection)
            retention.note_restore(Session(connection))
    except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, psycopg.DataError) as error:
        raise SetupError(f"{file} is not a backup, or is damaged: {error}") from None


def _cursor(connection: Connection) -> psycopg.Cursor:
    driver = connection.connection.driver_connection
    assert isinstance(driver, psycopg.Connection)
    driver.execute("SET LOCAL datestyle = 'ISO'")
    return driver.cursor()


def _copy(table: str, columns: list[str], direction: str) -> sql.Composed:
    names = sql.SQL(", ").join(map(sql.Identifier, columns))
    return sql.SQL("COPY {} ({}) {}").format(sql.Identifier(table), names, sql.SQL(direction))
