"""Connections to Postgres."""

from typing import Any

import orjson
import psycopg
from sqlalchemy import URL, Connection, Engine, create_engine, event, make_url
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
    "client_encoding": "utf8",
    "application_name": "creditcycle",
}


def _parsed(url: str, driver: str) -> URL:
    try:
        parsed = make_url(url)
    except (ArgumentError, ValueError):
        parsed = None
    if parsed is None or not parsed.drivername.startswith("postgres"):
        raise SetupError("CREDITCYCLE_DATABASE_URL must be like postgresql://user@host/database.")
    return parsed.set(drivername=driver)


def _to_json(value: Any) -> bytes:
    return orjson.dumps(
        value,
        default=lambda record: record.model_dump(mode="json", by_alias=True),
        option=orjson.OPT_SERIALIZE_NUMPY,
    )


def connect(url: str) -> Engine:
    """One engine a process. Connections are opened as they are needed."""
    return create_engine(
        _parsed(url, "postgresql+psycopg"),
        pool_size=5,
        max_overflow=15,
        pool_pre_ping=True,
        pool_use_lifo=True,
        hide_parameters=True,
        connect_args=_OPTIONS,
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
    libpq_url = _parsed(url, "postgresql").render_as_string(hide_password=False)
    return await psycopg.AsyncConnection.connect(libpq_url, autocommit=True, **_OPTIONS)
