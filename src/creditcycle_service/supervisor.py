"""The whole service on one machine: the servers, the API and a worker, under one supervisor."""

import http.client
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import structlog
from pydantic import SecretStr
from sqlalchemy import Engine
from sqlalchemy.exc import ProgrammingError
from sqlalchemy.orm import Session

from creditcycle_service import migrations
from creditcycle_service.embedded import postgres, valkey
from creditcycle_service.embedded.folder import (
    FolderInUseError,
    default_data_dir,
    lock_folder,
    run_folder,
)
from creditcycle_service.embedded.processes import Child
from creditcycle_service.errors import SetupError
from creditcycle_service.settings import Settings
from creditcycle_service.store import database, grants, keys, retention, sweeps, workers

_START_SECONDS = 180

log = structlog.get_logger()


@dataclass(frozen=True)
class Service:
    """A running service."""

    url: str
    settings: Settings
    """With the URLs of the servers in use."""
    made_key: str | None
    """The first admin key, if this start made it. It cannot be shown again."""
    engine: Engine
    children: dict[str, Child]

    def wait_until_ready(self) -> None:
        """Wait until the API answers and a worker takes jobs."""
        deadline = time.monotonic() + _START_SECONDS
        while time.monotonic() < deadline:
            for child in self.children.values():
                if not child.is_running():
                    raise SetupError(f"{child.name} stopped as it started: see its log.")
            with Session(self.engine) as db:
                if workers.ready(db) and answers(self.url):
                    return
            time.sleep(0.05)
        raise SetupError(f"The service was not ready within {_START_SECONDS} seconds.")

    def supervise(self) -> None:
        """Start again whatever stops, until this process is told to stop."""
        while True:
            time.sleep(1)
            for child in self.children.values():
                if not child.is_running():
                    log.error("process stopped; starting it again", process=child.name)
                    child.start()


@contextmanager
def running(
    settings: Settings,
    *,
    host: str = "127.0.0.1",
    port: int = 8000,
    data_dir: Path | None = None,
    log_file: IO[bytes] | None = None,
) -> Iterator[Service]:
    """Start everything, and stop it all on leaving. Call `wait_until_ready` before using it.

    Port 0 takes a free one. The API and the worker log to `log_file`, or else to standard error.
    """
    with ExitStack() as stack:
        listener = stack.enter_context(listen(host, port))
        settings, servers = _prepare_servers(settings, data_dir, stack)
        for server in servers.values():
            server.start()
        engine = database.connect(settings.database)
        stack.callback(engine.dispose)
        made_key = set_up_database(engine, settings)
        if "postgres" in servers:
            # No worker can have outlived this folder's last run, so their jobs need not wait.
            with Session(engine) as db, db.begin():
                sweeps.forget_all_workers(db)
        ours = {
            "api": api_process(settings, listener, log_file),
            "worker": worker_process(settings, log_file),
        }
        stack.callback(_stop_together, list(ours.values()))
        for child in ours.values():
            child.start()
        yield Service(_url(listener), settings, made_key, engine, servers | ours)


@contextmanager
def database_alone(settings: Settings, data_dir: Path | None, *, create: bool) -> Iterator[Engine]:
    """The database that the settings name, or a data folder's, started if it is not running."""
    with ExitStack() as stack:
        if settings.database_url:
            url = settings.database
        else:
            data = (data_dir or default_data_dir()).expanduser()
            if not create and not (data / "postgres").exists():
                raise SetupError(
                    f"{data} holds no database: give --data-dir, or set CREDITCYCLE_DATABASE_URL."
                )
            with suppress(FolderInUseError):
                server = postgres.prepare(stack.enter_context(lock_folder(data)), stack)
                stack.callback(server.stop)
                server.start()
            url = postgres.database_url(run_folder(data))
        engine = database.connect(url)
        stack.callback(engine.dispose)
        migrations.wait_for_database(engine, migrated=False)
        yield engine


def api_process(settings: Settings, listener: socket.socket, log_file: IO[bytes] | None) -> Child:
    """We keep the socket, so callers wait in its queue while the process starts or restarts."""
    fd = listener.fileno()
    return _command(settings, ["api", "--fd", str(fd)], pass_fds=[fd], stderr=log_file)


def worker_process(settings: Settings, log_file: IO[bytes] | None) -> Child:
    return _command(settings, ["worker"], stderr=log_file)


def _command(settings: Settings, arguments: list[str], **options: Any) -> Child:
    return Child(
        f"creditcycle {arguments[0]}",
        # -P: a folder named like one of our packages in the working directory is not imported.
        [sys.executable, "-P", "-m", "creditcycle_service", *arguments],
        env=os.environ | settings.environment(),
        stdout=subprocess.DEVNULL,
        **options,
    )


def set_up_database(engine: Engine, settings: Settings, grant_to: Iterable[str] = ()) -> str | None:
    """Migrate, and see that there is an admin key. Returns that key if it was made now."""
    migrations.wait_for_database(engine, migrated=False)
    with Session(engine) as db, db.begin():
        try:
            migrations.upgrade(db.connection())
            grants.grant(db.connection(), grant_to)
        except ProgrammingError as error:
            cause = str(error.orig).splitlines()[0]
            raise SetupError(f"This role cannot migrate the database: {cause}.") from None
        retention.adopt(db, settings, may_shorten=True)
        return keys.ensure_first(db, settings.api_key)


def listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "unknown host"
        raise SetupError(f"Cannot listen on {host}:{port}: {cause}.") from None
    # Accepted connections inherit it. Without it, small answers wait 40 ms for an acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


@contextmanager
def until_stopped() -> Iterator[None]:
    """SIGTERM, SIGINT or SIGHUP unwinds the block, once, and the program goes on after it."""

    class Stopped(BaseException):
        pass

    stopping = threading.Event()

    def stop(*_: object) -> None:
        if not stopping.is_set():
            stopping.set()
            raise Stopped

    numbers = [signal.SIGTERM, signal.SIGINT]
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as it is under nohup
        numbers.append(signal.SIGHUP)
    before = {number: signal.signal(number, stop) for number in numbers}
    try:
        yield
    except Stopped:
        pass
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _prepare_servers(
    settings: Settings, data_dir: Path | None, stack: ExitStack
) -> tuple[Settings, dict[str, Child]]:
    servers, urls = {}, {}
    if not (settings.database_url and settings.broker_url):
        folder = stack.enter_context(lock_folder(data_dir or default_data_dir()))
        if not settings.database_url:
            servers["postgres"] = postgres.prepare(folder, stack)
            urls["database_url"] = SecretStr(postgres.database_url(folder.run))
        if not settings.broker_url:
            servers["valkey"] = valkey.prepare(folder, stack)
            urls["broker_url"] = SecretStr(valkey.broker_url(folder.run))
    stack.callback(_stop_together, list(servers.values()))
    return settings.model_copy(update=urls), servers


def _stop_together(children: list[Child]) -> None:
    for child in children:
        child.ask_to_stop()
    for child in children:
        child.stop(asked=True)


def _url(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def answers(url: str) -> bool:
    """Whether the API at this URL is up."""
    connection = http.client.HTTPConnection(url.removeprefix("http://"), timeout=5)
    try:
        connection.request("GET", "/healthz")
        return connection.getresponse().status == 200
    except OSError:
        return False
    finally:
        connection.close()
