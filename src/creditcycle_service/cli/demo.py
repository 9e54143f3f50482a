"""`creditcycle demo`: the service, with a sample panel already fitted and asked about."""

import os
import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from creditcycle_service.cli.admin import PANEL, DataDir, Host, read_settings, show_key
from creditcycle_service.cli.output import say
from creditcycle_service.errors import SetupError

if TYPE_CHECKING:
    from creditcycle_service.supervisor import Service

commands = typer.Typer()

_USUAL_PORT = 8000
_KEY_DAYS = 7


@commands.command(rich_help_panel=PANEL)
def demo(
    host: Host = "127.0.0.1",
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, show_default="8000, or a free one")
    ] = None,
    data_dir: DataDir = None,
    stay: Annotated[
        bool | None,
        typer.Option(
            "--stay/--exit", show_default="stay in a terminal", help="Serve on afterwards, or end."
        ),
    ] = None,
) -> None:
    """Serve, fit the recommended model to a simulated panel, and link to a full dashboard."""
    say("Starting the service...")
    from creditcycle_service.cli import tour
    from creditcycle_service.cli.connection import connected_client
    from creditcycle_service.embedded.folder import default_data_dir
    from creditcycle_service.supervisor import running, until_stopped

    settings, folder = read_settings(), (data_dir or default_data_dir()).expanduser()
    samples = _samples_folder(folder)
    port = _free_port(host) if port is None else port
    with (
        until_stopped(),
        (samples / "service.log").open("wb") as log,
        running(settings, host=host, port=port, data_dir=folder, log_file=log) as service,
    ):
        show_key(service.made_key)
        service.wait_until_ready()
        with _passing_key(service) as key:
            with connected_client(service.url, key) as client:
                model = tour.run(client, samples)
            say("", f"The sample files and the service's log are in {samples}.")
            if _is_in_terminal() if stay is None else stay:
                say("It runs until you press Ctrl-C. The dashboard:", "")
                # Browsers send a URL's fragment to no server, so the key reaches no log.
                say(f"    {service.url}/#key={key}&model={model}", "")
                service.supervise()
        address = ["--host", host, "--port", service.url.rpartition(":")[2]]
        usual = address == ["--host", "127.0.0.1", "--port", str(_USUAL_PORT)]
        place = ["--data-dir", str(folder), *([] if usual else address)]
        again = shlex.join([*_program(), "demo", "--stay", *place])
        say("The demo ends here and keeps its data. To see it, run", "", f"    {again}", "")
        say(f"which signs you in to the dashboard at {service.url}/")


@contextmanager
def _passing_key(service: "Service") -> Iterator[str]:
    """A key that works while the demo runs, so that a link left in a browser opens nothing."""
    from creditcycle_service.store import database, keys
    from creditcycle_service.store.audit import Actor

    actor, sessions = Actor(keys.DEFAULT_WORKSPACE, "demo"), database.sessions(service.engine)
    expires_at = datetime.now(UTC) + timedelta(days=_KEY_DAYS)
    with sessions.begin() as db:
        key, secret = keys.create(db, actor, "demo", keys.Scope.WRITE, expires_at=expires_at)
    try:
        yield secret
    finally:
        with sessions.begin() as db:
            keys.revoke(db, actor, key.id)


def _samples_folder(data: Path) -> Path:
    try:
        data.mkdir(mode=0o700, parents=True, exist_ok=True)
        (data / "demo").mkdir(exist_ok=True)
    except OSError as error:
        raise SetupError(f"{data} cannot be the data folder: {error.strerror}.") from None
    return data / "demo"


def _free_port(host: str) -> int:
    from creditcycle_service.supervisor import listen

    try:
        listen(host, _USUAL_PORT).close()
    except SetupError:
        return 0
    return _USUAL_PORT


def _is_in_terminal() -> bool:
    return os.isatty(0) and os.isatty(1) and not os.environ.get("CI")


def _program() -> list[str]:
    """As it was called: after `make demo`, `creditcycle` is not on the PATH."""
    if Path(sys.argv[0]).name == "__main__.py":
        return [sys.executable, "-m", "creditcycle_service"]
    return [sys.argv[0]]
