"""Calling the service from a command: the connection, waiting, saving, and exit codes."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from enum import IntEnum
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

import typer

from creditcycle_service.cli import formatters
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


@contextmanager
def connected_client(url: str | None = None, key: str | None = None) -> Iterator["Client"]:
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
            formatters.job(state, format)
            return None
        result = job.wait(timeout=timeout)
    except TimeoutError as error:
        _fail(f"{error} {goes_on}", Exit.STILL_RUNNING)
    except KeyboardInterrupt:
        say(f"The job goes on: {goes_on}", err=True)
        raise typer.Exit(Exit.INTERRUPTED) from None
    formatters.result(state["kind"], result, format)
    return result


def save(content: bytes, file: Path) -> None:
    if str(file) == "-":
        sys.stdout.buffer.write(content)
    else:
        file.write_bytes(content)
        say(f"Wrote {file}.", err=True)


def _exit_for(status: int) -> Exit:
    if status in (401, 403):
        return Exit.DENIED
    if status == 404:
        return Exit.NOT_FOUND
    return Exit.UNAVAILABLE if status == 429 or status >= 500 else Exit.REFUSED


def _fail(cause: object, code: Exit) -> NoReturn:
    say(*f"Error: {cause}".split("\n"), err=True)
    raise typer.Exit(code)
