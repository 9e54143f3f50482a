"""What the client's commands share: their options, the connection, waiting, and exit codes."""

import json
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import IntEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer

from creditcycle_service.cli import present
from creditcycle_service.cli.output import Format, say

if TYPE_CHECKING:
    from creditcycle_client import Answer, Client, Job


class Exit(IntEnum):
    """Why a command failed. 2 is the usual code for a wrong command line."""

    OTHER = 1
    REFUSED = 3
    DENIED = 4
    NOT_FOUND = 5
    UNAVAILABLE = 6
    JOB_FAILED = 7
    STILL_RUNNING = 8
    INTERRUPTED = 130


Model = Annotated[str, typer.Argument(help="A model's id, or an alias.", show_default=False)]
Panel = Annotated[str, typer.Argument(help="A panel's id.", show_default=False)]
Output = Annotated[Format, typer.Option("--format", "-f", help="id prints the id alone.")]
Revision = Annotated[int | None, typer.Option(help="Of the model.", show_default="the latest")]
Name = Annotated[str | None, typer.Option(help="A label for people.")]
Paths = Annotated[int | None, typer.Option(help="How many futures to simulate.")]
Seed = Annotated[int | None, typer.Option(help="The same seed repeats the draws.")]
Wait = Annotated[bool, typer.Option(help="Wait for the result, or print the job and return.")]
Timeout = Annotated[float | None, typer.Option(min=0, help="Stop waiting after so many seconds.")]
Target = Annotated[Path, typer.Argument(dir_okay=False, help="Where to write, or - to print.")]
More = Annotated[
    str | None,
    typer.Option("--options", metavar="JSON", help="More fields: a JSON file, or JSON itself."),
]


@contextmanager
def calling(url: str | None = None, key: str | None = None) -> Iterator["Client"]:
    """A client. Its errors end the command with a message and the exit code for their cause."""
    from creditcycle_client import Client, ClientError, JobError, RefusedError, UnreachableError

    try:
        with Client(url, key) as client:
            yield client
    except RefusedError as error:
        _fail(error, _exit_for(error.status))
    except UnreachableError as error:
        _fail(f"{error} Is it running, and is CREDITCYCLE_URL right?", Exit.UNAVAILABLE)
    except JobError as error:
        _fail(error, Exit.JOB_FAILED)
    except ClientError as error:
        _fail(error, Exit.OTHER)
    except OSError as error:
        if error.filename is None:
            raise
        _fail(f"{error.filename}: {error.strerror}.", Exit.OTHER)


def finish(job: "Job", format: Format, wait: bool, timeout: float | None) -> "Answer | None":
    """Wait for a job and present its result, or else present the job itself."""
    goes_on = f"`creditcycle wait {job.id}` takes it up again, and `cancel` stops it."
    try:
        state = job.status()
        if not wait:
            present.job(state, format)
            return None
        result = job.wait(timeout=timeout)
    except TimeoutError as error:
        _fail(f"{error} {goes_on}", Exit.STILL_RUNNING)
    except KeyboardInterrupt:
        say(f"The job goes on: {goes_on}", err=True)
        raise typer.Exit(Exit.INTERRUPTED) from None
    present.result(state["kind"], result, format)
    return result


def save(content: bytes, file: Path) -> None:
    if str(file) == "-":
        sys.stdout.buffer.write(content)
    else:
        file.write_bytes(content)
        say(f"Wrote {file}.", err=True)


def json_in(given: str | None, what: str) -> dict[str, Any]:
    """The object in a file, on standard input for `-`, or written out in the argument itself."""
    if given is None:
        return {}
    try:
        if given.lstrip().startswith("{"):
            value = json.loads(given)
        else:
            value = json.loads(sys.stdin.read() if given == "-" else Path(given).read_bytes())
    except OSError as error:
        raise typer.BadParameter(f"{given}: {error.strerror}", param_hint=what) from None
    except ValueError as error:
        raise typer.BadParameter(f"it is not JSON: {error}", param_hint=what) from None
    if not isinstance(value, dict):
        raise typer.BadParameter("it must be a JSON object, in braces", param_hint=what)
    return value


def fields(more: str | None, **options: Any) -> dict[str, Any]:
    """A request: the fields of `--options`, and over them the options that were given."""
    given = {name: value for name, value in options.items() if value is not None}
    return json_in(more, "--options") | given


def pairs(given: list[str] | None, form: str) -> dict[str, list[str]]:
    """Arguments like `macro=a.csv macro=b.csv`, by what stands before the sign."""
    found: dict[str, list[str]] = {}
    for each in given or ():
        name, sign, value = each.partition("=")
        if not (name and sign):
            raise typer.BadParameter(f"write {each!r} as {form}")
        found.setdefault(name, []).append(value)
    return found


def numbers(given: str | None, kind: Callable[[str], float] = int) -> list[float] | None:
    """An option like `1,12,36`."""
    try:
        return None if given is None else [kind(each) for each in given.split(",")]
    except ValueError:
        raise typer.BadParameter(f"{given!r} is not a list of numbers, with commas") from None


def _exit_for(status: int) -> Exit:
    if status in (401, 403):
        return Exit.DENIED
    if status == 404:
        return Exit.NOT_FOUND
    return Exit.UNAVAILABLE if status == 429 or status >= 500 else Exit.REFUSED


def _fail(cause: object, code: Exit) -> NoReturn:
    say(*f"Error: {cause}".split("\n"), err=True)
    raise typer.Exit(code)
