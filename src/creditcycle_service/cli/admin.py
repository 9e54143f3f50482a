"""The operator's commands: running the service, and looking after its database."""

import getpass
import os
import re
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from creditcycle_service.errors import SetupError
from creditcycle_service.imports import long_lived

if TYPE_CHECKING:
    from sqlalchemy import Engine
    from sqlalchemy.orm import Session

    from creditcycle_service.settings import Settings

PANEL = "Running the service"

# The kernel has its own threads. BLAS threads beside them would only contend for the cores.
_ONE_BLAS_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}

commands = typer.Typer()

Host = Annotated[str, typer.Option(help="The address to listen on.")]
Port = Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free one.")]
DataDir = Annotated[
    Path | None,
    typer.Option(
        envvar="CREDITCYCLE_DATA_DIR",
        show_default="~/.local/share/creditcycle",
        help="The folder of the embedded servers.",
    ),
]


def read_settings() -> "Settings":
    """The environment's settings. Call it before importing NumPy; it also sets up the logs."""
    from pydantic import ValidationError

    from creditcycle_service import logs
    from creditcycle_service.settings import Settings

    try:
        settings = Settings()
    except ValidationError as error:
        causes = [
            "".join(f"CREDITCYCLE_{str(name).upper()}: " for name in each["loc"]) + each["msg"]
            for each in error.errors()
        ]
        raise SetupError("; ".join(causes)) from None
    logs.configure(settings.log_level)
    os.environ.update(_ONE_BLAS_THREAD)
    return settings


@contextmanager
def open_database(data_dir: Path | None, *, create: bool = False) -> Iterator["Engine"]:
    from creditcycle_service import supervisor

    with supervisor.database_alone(read_settings(), data_dir, create=create) as engine:
        yield engine


@contextmanager
def transaction(data_dir: Path | None) -> Iterator["Session"]:
    from creditcycle_service import migrations
    from creditcycle_service.store import database

    with open_database(data_dir) as engine:
        migrations.wait_for_database(engine, migrated=True, seconds=0)
        with database.sessions(engine).begin() as db:
            yield db


def operator() -> str:
    """Whoever runs the command, as the audit log names them."""
    try:
        return f"cli:{getpass.getuser()}"
    except (KeyError, OSError):  # a container's user may have no name
        return f"cli:{os.getuid()}"


def show_key(key: str | None) -> None:
    if key:
        print(f"Admin key, shown only this once: {key}", flush=True)


@commands.command(rich_help_panel=PANEL)
def serve(host: Host = "127.0.0.1", port: Port = 8000, data_dir: DataDir = None) -> None:
    """Migrate the database, then run the API and a worker until stopped.

    It starts its own Postgres and Valkey, unless CREDITCYCLE_DATABASE_URL and
    CREDITCYCLE_BROKER_URL name others.
    """
    from creditcycle_service.supervisor import running, until_stopped

    settings = read_settings()
    with until_stopped(), running(settings, host=host, port=port, data_dir=data_dir) as service:
        show_key(service.made_key)
        service.wait_until_ready()
        print(f"creditcycle is ready at {service.url}", flush=True)
        service.supervise()


@commands.command(rich_help_panel=PANEL)
def api(
    host: Host = "127.0.0.1",
    port: Port = 8000,
    fd: Annotated[int | None, typer.Option(help="An inherited socket to listen on.")] = None,
) -> None:
    """Run the API alone, on the Postgres and Redis that the environment names."""
    from creditcycle_service.supervisor import listen, until_stopped

    settings = read_settings()
    with until_stopped():
        with long_lived():
            from creditcycle_service.app import main
        main.run(settings, listen(host, port) if fd is None else socket.socket(fileno=fd))


@commands.command(rich_help_panel=PANEL)
def worker(
    concurrency: Annotated[
        int | None, typer.Option(min=1, show_default="2", help="Long jobs at a time.")
    ] = None,
) -> None:
    """Run a worker alone, on the Postgres and Redis that the environment names."""
    from creditcycle_service.worker import main

    chosen = {"concurrency": concurrency} if concurrency else {}
    raise typer.Exit(main.run(read_settings().model_copy(update=chosen)))


@commands.command(rich_help_panel=PANEL)
def health(part: Literal["api", "worker"], port: Port = 8000) -> None:
    """Exit with 0 if this machine's API answers, or its worker takes jobs. For health checks."""
    from creditcycle_service import supervisor
    from creditcycle_service.store import database, workers

    if part == "api":
        is_well = supervisor.answers(f"http://127.0.0.1:{port}")
    else:
        with open_database(None) as engine, database.sessions(engine)() as db:
            is_well = any(w.name.endswith(f"@{socket.gethostname()}") for w in workers.ready(db))
    if not is_well:
        raise SetupError(f"No {part} is ready on this machine.")


@commands.command(rich_help_panel=PANEL)
def migrate(
    data_dir: DataDir = None,
    grant_to: Annotated[
        list[str] | None,
        typer.Option(metavar="ROLE", help="Let this Postgres role run the API and the workers."),
    ] = None,
) -> None:
    """Bring the database's schema up to date, and see that there is an admin key."""
    from creditcycle_service.supervisor import set_up_database

    with open_database(data_dir, create=True) as engine:
        show_key(set_up_database(engine, read_settings(), grant_to or ()))
    print("The database is up to date.")


@commands.command("retention", rich_help_panel=PANEL)
def set_retention(
    days: Annotated[
        str | None, typer.Argument(help="A number, or forever. Without it, nothing changes.")
    ] = None,
    data_dir: DataDir = None,
) -> None:
    """Show or set, for every worker, how long ended jobs and their results are kept."""
    from creditcycle_service.store import retention

    if days is not None and not re.fullmatch(r"forever|(?=.*[1-9])\d+(\.\d+)?", days):
        raise typer.BadParameter("give a number above 0, or forever", param_hint="DAYS")
    with transaction(data_dir) as db:
        if days is not None:
            retention.choose(
                db, operator(), retention.RESULTS, float(days.replace("forever", "inf"))
            )
        kept = retention.in_words(retention.days(db, retention.RESULTS))
    print(f"Days that results are kept: {kept}")


@commands.command(rich_help_panel=PANEL)
def backup(file: Path, data_dir: DataDir = None) -> None:
    """Write everything stored to FILE, as it is at one instant. The service may be running."""
    from creditcycle_service.store import backups

    with open_database(data_dir) as engine:
        backups.write(engine, file)
    print(f"Wrote {file}.")


@commands.command(rich_help_panel=PANEL)
def restore(
    file: Annotated[Path, typer.Argument(exists=True, dir_okay=False)], data_dir: DataDir = None
) -> None:
    """Load a backup into an empty database or a new data folder, and migrate it."""
    from creditcycle_service.store import backups

    with open_database(data_dir, create=True) as engine:
        backups.restore(engine, file)
    print(f"Restored {file}.")
