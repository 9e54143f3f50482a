"""Routers under /v1, whose routes check the scope, the query's names and the body's limits."""

import asyncio
from collections.abc import Callable, Coroutine
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.dependencies.models import Dependant
from fastapi.dependencies.utils import get_flat_params
from fastapi.params import Query
from fastapi.routing import APIRoute
from starlette.concurrency import run_in_threadpool

from creditcycle.errors import InputError, Problem, listing, suggestion
from creditcycle_service.app.backend import backend_of
from creditcycle_service.app.dependencies import CALL, Call, Change, writing
from creditcycle_service.app.http import middleware
from creditcycle_service.app.http.bodies import BoundedRequest
from creditcycle_service.app.schemas import Table
from creditcycle_service.errors import ApiError
from creditcycle_service.store.keys import Scope

Handler = Callable[[Request], Coroutine[Any, Any, Response]]


class Route(APIRoute):
    """It needs the scope `write` if it takes `Writing`, and otherwise `read`."""

    least_scope = Scope.READ

    def __init__(self, path: str, endpoint: Callable[..., Any], **options: Any) -> None:
        super().__init__(path, endpoint, **options)
        self.operation_id = self.name
        self.writes = _depends_on(self.dependant, writing)
        self.scope = self.least_scope
        if self.writes and not self.scope.covers(Scope.WRITE):
            self.scope = Scope.WRITE
        self.query_names = {
            field.validation_alias or field.alias
            for field in get_flat_params(self.dependant)
            if isinstance(field.field_info, Query) or not hasattr(field.field_info, "in_")
        }
        self.openapi_extra = {**(self.openapi_extra or {}), "x-scope": str(self.scope)}
        if isinstance(self.response_model, type) and issubclass(self.response_model, Table):
            csv = {"content": {"text/csv": {"schema": {"type": "string"}}}}
            self.responses = {200: csv, **self.responses}

    def get_route_handler(self) -> Handler:
        handle = super().get_route_handler()

        async def guarded(request: Request) -> Response:
            self._check(request)
            request = BoundedRequest(request, backend_of(request).settings)
            call = request.scope[CALL] = (Change if self.writes else Call)(request)
            try:
                await request.read()
                key = request.headers.get("idempotency-key")
                if key and isinstance(call, Change):
                    call.expect_retries(key, await request.fingerprint())
                    return await _once(call, handle)
                return await handle(request)
            finally:
                await request.close()
                if call.holds_connection:
                    # Not in the routes' threads, which may all be waiting for this connection.
                    await asyncio.to_thread(call.db.close)

        return guarded

    def _check(self, request: Request) -> None:
        held = request.scope[middleware.CALLER].scope
        if not held.covers(self.scope):
            raise ApiError(403, f"This needs the scope {self.scope}; the caller has {held}.")
        if unknown := sorted(request.query_params.keys() - self.query_names):
            known = listing(sorted(self.query_names), most=20) or "none"
            meant = suggestion(unknown[0], map(str, self.query_names))
            raise InputError(
                f"Unknown query parameter {listing(unknown)}.{meant} This route takes: {known}.",
                [Problem(column=name, cause="Unknown query parameter") for name in unknown],
            )


class AdminRoute(Route):
    least_scope = Scope.ADMIN


def api_router(tag: str, *, admin: bool = False) -> APIRouter:
    """A route's function name is its operation id, and its docstring its description."""
    return APIRouter(prefix="/v1", tags=[tag], route_class=AdminRoute if admin else Route)


async def _once(change: Change, handle: Handler) -> Response:
    if earlier := await run_in_threadpool(change.replay):
        return earlier
    try:
        return await handle(change.request)
    except (ApiError, InputError):
        # The cause may be that a twin of this request has just done the same.
        if twin := await asyncio.to_thread(change.replay):
            return twin
        raise


def _depends_on(dependant: Dependant, function: Callable[..., Any]) -> bool:
    return any(d.call is function or _depends_on(d, function) for d in dependant.dependencies)
