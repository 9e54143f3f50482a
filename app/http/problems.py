"""Every error as an RFC 9457 problem document."""

from collections.abc import Mapping
from typing import Any

import structlog
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from sqlalchemy.exc import DataError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from creditcycle.errors import InputError, Problem
from creditcycle.records import cause_of, true_faults
from creditcycle_service import rendering
from creditcycle_service.errors import ApiError
from creditcycle_service.store.database import UNAVAILABLE

PROBLEM_JSON = "application/problem+json"

log = structlog.get_logger()


def answer(error: Exception, body_type: Any = None) -> Response:
    refusal = _refusal(error, body_type)
    body = rendering.to_json(refusal.document)
    return Response(body, refusal.status, refusal.headers, PROBLEM_JSON)


def install(app: FastAPI) -> None:
    """FastAPI would answer these two in its own format. The middleware handles all others."""

    async def handle(request: Request, error: Exception) -> Response:
        body = getattr(request.scope.get("route"), "body_field", None)
        return answer(error, body and body.field_info.annotation)

    app.add_exception_handler(HTTPException, handle)
    app.add_exception_handler(RequestValidationError, handle)


def _refusal(error: Exception, body_type: Any) -> ApiError:
    if isinstance(error, ApiError):
        return error
    if isinstance(error, InputError):
        return rendering.refusal(error)
    if isinstance(error, RequestValidationError):
        problems = [_problem(each, body_type) for each in true_faults(error.errors())[:100]]
        summary = "; ".join(f"{p.column or 'body'}: {p.cause}" for p in problems[:5])
        return rendering.refusal(InputError(summary, problems))
    if isinstance(error, HTTPException):
        return ApiError(error.status_code, str(error.detail), headers=error.headers)
    if isinstance(error, ClientDisconnect):
        return ApiError(400, "The connection closed before the whole request arrived.")
    if isinstance(error, DataError):
        return ApiError(422, f"A value cannot be stored: {str(error.orig).splitlines()[0]}.")
    if isinstance(error, UNAVAILABLE):
        log.error("database unreachable", error=str(getattr(error, "orig", error)))
        return ApiError(503, "The database cannot be reached.", headers={"Retry-After": "2"})
    log.error("request failed", exc_info=error)
    return ApiError(500, "The service failed. Its log has the cause under this X-Request-Id.")


def _problem(found: Mapping[str, Any], body_type: Any) -> Problem:
    """Pydantic's account of one bad field. The first step of its path is `body` or `query`."""
    steps, value = found["loc"][1:], found.get("input")
    positions = [step for step in steps if isinstance(step, int)]
    cause = cause_of(found, body_type, steps).removeprefix("Value error, ")
    if isinstance(value, bytes):
        cause = "Send JSON, with the header `Content-Type: application/json`"
    return Problem(
        column=".".join(map(str, steps)) or None,
        row=positions[0] + 1 if positions else None,
        value=str(value)[:100] if isinstance(value, str | int | float) else None,
        cause=cause,
    )
