"""Why a call gave no answer."""

from collections.abc import Mapping
from typing import Any

_PLACE = ("table", "row", "id", "column", "value")


class ClientError(Exception):
    """The base of the errors that the client raises."""


class UnreachableError(ClientError):
    """The service did not answer, even after the retries."""


class RefusedError(ClientError):
    """The service answered with a problem document.

    `status` is the HTTP status. Each of `problems` has a `cause` and, where they apply, the
    `table`, `row`, `column`, `value` and `id`.
    """

    def __init__(self, document: Mapping[str, Any]) -> None:
        super().__init__(document)
        self.status: int = document["status"]
        self.detail: str = document["detail"]
        self.problems: list[dict[str, Any]] = list(document.get("errors", ()))

    def __str__(self) -> str:
        untold = [each for each in self.problems if each["cause"] not in self.detail]
        return "\n".join([self.detail, *map(_located, untold)])


class JobError(ClientError):
    """A job failed or was cancelled. `job` is its last state, with the cause in `error`."""

    def __init__(self, job: Mapping[str, Any]) -> None:
        super().__init__(job)
        self.job = job

    def __str__(self) -> str:
        if self.job["status"] == "cancelled":
            return f"The job {self.job['id']} was cancelled."
        return f"The job {self.job['id']} failed: {RefusedError(self.job['error'])}"


def _located(problem: Mapping[str, Any]) -> str:
    place = ", ".join(f"{name} {problem[name]}" for name in _PLACE if problem.get(name) is not None)
    return f"  {place}: {problem['cause']}" if place else f"  {problem['cause']}"
