"""How the service refuses: a caller with an RFC 9457 problem document, an operator in words."""

from collections.abc import Iterable, Mapping
from http import HTTPStatus
from typing import Any


class SetupError(Exception):
    """The service cannot start, or a command cannot run, for the reason in the message."""


class ApiError(Exception):
    """A request that will not be carried out."""

    def __init__(
        self,
        status: int,
        detail: str,
        *,
        errors: Iterable[Mapping[str, Any]] = (),
        headers: Mapping[str, str] | None = None,
    ) -> None:
        super().__init__(detail)
        self.status = status
        self.headers = dict(headers or {})
        self.document = {
            "type": "about:blank",
            "title": HTTPStatus(status).phrase,
            "status": status,
            "detail": detail,
            "errors": list(errors),
        }


def not_found(noun: str, name: str) -> ApiError:
    """What does not exist and what belongs to another workspace get the same answer."""
    return ApiError(404, f"There is no {noun} {name[:100]!r}.")


def unauthorized(detail: str) -> ApiError:
    return ApiError(401, detail, headers={"WWW-Authenticate": "Bearer"})
