"""Long work on the service, and waiting for it."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec

from creditcycle_client.answers import Answer, with_warnings
from creditcycle_client.connection import Connection, route
from creditcycle_client.errors import JobError

# The service answers the moment a job ends, so this only sets how often the bar moves.
_POLL_SECONDS = 0.5


class Job:
    """A job that the service has accepted. It goes on whether or not anyone waits."""

    def __init__(
        self, connection: Connection, id: str, warnings: Iterable[dict[str, str]] = ()
    ) -> None:
        self._connection, self._warnings = connection, list(warnings)
        self.id = id

    def status(self) -> Answer:
        """`status`, `progress`, `result_url` and `error`, as they are now."""
        return self._connection.get(route("jobs", self))

    def wait(self, *, timeout: float | None = None, progress: bool = True) -> Answer:
        """The result. Raises `JobError`, or `TimeoutError` after `timeout` seconds.

        The progress bar shows on standard error, in a terminal or a notebook, if rich is installed.
        """
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        with _bar(progress) as show:
            while True:
                seconds = min(max(deadline - time.monotonic(), 0), _POLL_SECONDS)
                job = self._connection.get(route("jobs", self), {"wait": round(seconds, 3)})
                show(job)
                if job["status"] not in ("queued", "running"):
                    break
                if time.monotonic() >= deadline:
                    raise TimeoutError(f"The job {self.id} is still {job['status']}.")
        if job["status"] != "succeeded":
            raise JobError(dict(job))
        return with_warnings(self._connection.get(job["result_url"]), self._warnings)

    def cancel(self) -> Answer:
        """Stop it. A job that has already ended stays as it is."""
        return self._connection.change("POST", route("jobs", self, "cancel"), b"")

    def keep(self, kept: bool = True) -> Answer:
        """Keep it and its result until someone deletes it. With False, let it expire again."""
        return self._connection.change(
            "PUT" if kept else "DELETE", route("jobs", self, "keep"), b""
        )

    def file(self, name: str) -> bytes:
        """One of the `files` that the result lists, such as a simulation's draws."""
        return self._connection.send("GET", route("jobs", self, "files", name)).content

    def __repr__(self) -> str:
        return f"Job({self.id!r})"


@contextmanager
def _bar(wanted: bool) -> Iterator[Callable[[Answer], None]]:
    if not (wanted and find_spec("rich")):
        yield lambda job: None
        return
    from rich.console import Console
    from rich.progress import Progress, TimeElapsedColumn

    console = Console(stderr=True)
    columns = (*Progress.get_default_columns()[:3], TimeElapsedColumn())
    shown = console.is_terminal or console.is_jupyter
    with Progress(*columns, console=console, transient=True, disable=not shown) as bar:
        task = bar.add_task("waiting", total=1)
        yield lambda job: bar.update(
            task, completed=job["progress"], description=f"{job['kind']}: {job['status']}"
        )
