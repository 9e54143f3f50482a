"""Connections to Postgres."""

import contextlib
from typing import Any

import orjson
import psycopg
from psycopg.conninfo import conninfo_to_dict, make_conninfo
from sqlalchemy import Connection, Engine, create_engine, event, make_url
from sqlalchemy.dialects.postgresql.psycopg import PGDialect_psycopg
from sqlalchemy.exc import ArgumentError, InterfaceError, InternalError, OperationalError
from sqlalchemy.exc import TimeoutError as PoolTimeoutError
from sqlalchemy.orm import Session, sessionmaker

from creditcycle_service.errors import SetupError

Sessions = sessionmaker[Session]

UNAVAILABLE = (
    OperationalError,
    InterfaceError,
    InternalError,
    PoolTimeoutError,
    psycopg.OperationalError,
)
"""The errors after which the same statement may well succeed."""

# Keepalives notice a server that vanished without closing its connections.
_OPTIONS: dict[str, Any] = {
    "connect_timeout": 5,
    "keepalives_idle": 10,
    "keepalives_interval": 5,
    "keepalives_count": 3,
    "tcp_user_timeout": 30_000,
    "application_name": "creditcycle",
}


def parameters(url: str) -> dict[str, Any]:
    """libpq's keywords, from a URL in SQLAlchemy's form or from anything that libpq takes.

    Every connection is made from these. The libraries' errors quote the URL, with its password.
    """
    with contextlib.suppress(psycopg.ProgrammingError):
        found = conninfo_to_dict(make_conninfo(**_in_sqlalchemys_form(url) or {"conninfo": url}))
        # What follows an @ in a password would be taken for the host, and logged as one.
        if "@" not in str(found.get("host"))[1:] or str(found["host"]).startswith("/"):
            return found
    raise SetupError(
        "CREDITCYCLE_DATABASE_URL must be like postgresql://user@host/database, with only "
        "libpq's options after a ?, and with its password percent-encoded."
    )


def _in_sqlalchemys_form(url: str) -> dict[str, Any] | None:
    """It alone knows `+driver` and a repeated `host=`, and libpq alone lists and escapes hosts."""
    try:
        parsed = make_url(url)
        if not parsed.drivername.startswith("postgres") or set(parsed.host or "") & set(",%"):
            return None
        hosts, ports = (parsed.normalized_query.get(name, ()) for name in ("host", "port"))
        if len(hosts) > 1 and ports:
            ports = [*ports] * (len(hosts) if len(ports) == 1 else 1)
            parsed = parsed.update_query_dict({"host": ",".join(hosts), "port": ",".join(ports)})
        return dict(PGDialect_psycopg().create_connect_args(parsed)[1]) or {"conninfo": ""}
    except (ArgumentError, ValueError):
        return None


def _connect_args(url: str) -> dict[str, Any]:
    # Behind a pooler, the session that prepared a statement is not the one that is asked to run it.
    return _OPTIONS | parameters(url) | {"client_encoding": "utf8", "prepare_threshold": None}


def _to_json(value: Any) -> bytes:
    return orjson.dumps(
        value,
        default=lambda record: record.model_dump(mode="json", by_alias=True),
        option=orjson.OPT_SERIALIZE_NUMPY,
    )


def connect(url: str) -> Engine:
    """One engine a process. Connections are opened as they are needed."""
    return create_engine(
        "postgresql+psycopg://",
        pool_size=5,
        max_overflow=15,
        pool_pre_ping=True,
        pool_use_lifo=True,
        hide_parameters=True,
        connect_args=_connect_args(url),
        json_serializer=_to_json,
        json_deserializer=orjson.loads,
    )


def sessions(engine: Engine, *, silence_seconds: float | None = None) -> Sessions:
    """Postgres ends a transaction that is silent for that long, so a frozen process frees its
    locks."""
    made = sessionmaker(engine, expire_on_commit=False)
    if silence_seconds:
        limit = f"SET LOCAL idle_in_transaction_session_timeout = {silence_seconds * 1000:.0f}"

        @event.listens_for(made, "after_begin")
        def limit_silence(session: Session, transaction: object, connection: Connection) -> None:
            connection.exec_driver_sql(limit)

    return made


async def connect_async(url: str) -> psycopg.AsyncConnection:
    """A connection for the event loop, outside the pool and outside any transaction."""
    return await psycopg.AsyncConnection.connect(autocommit=True, **_connect_args(url))


async def has_own_session(connection: psycopg.AsyncConnection) -> bool:
    """False behind a pooler, which makes up the process id that it tells its clients."""
    cursor = await connection.execute("SELECT pg_backend_pid()")
    return await cursor.fetchone() == (connection.info.backend_pid,)
