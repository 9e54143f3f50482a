"""Routers under /v1, whose routes check the scope, the query and the body, and wait their turn."""

from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine
from contextlib import AsyncExitStack, asynccontextmanager
from inspect import iscoroutinefunction
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.dependencies.models import Dependant
from fastapi.dependencies.utils import get_flat_params
from fastapi.exceptions import RequestValidationError
from fastapi.params import Query
from fastapi.routing import APIRoute
from pydantic import BaseModel
from starlette.concurrency import run_in_threadpool

from creditcycle.errors import InputError, Problem, listing, suggestion
from creditcycle_service.app.answers import CSV
from creditcycle_service.app.backend import backend_of
from creditcycle_service.app.dependencies import CALL, Call, Change, writing
from creditcycle_service.app.http import middleware
from creditcycle_service.app.http.bodies import BoundedRequest
from creditcycle_service.app.http.shares import Capacity, Shares
from creditcycle_service.app.schemas import Table
from creditcycle_service.errors import ApiError
from creditcycle_service.store.keys import Scope

Handler = Callable[[Request], Coroutine[Any, Any, Response]]

_OF_A_MODEL = "/v1/models/{id}"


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
            self.responses = {200: {"content": {CSV: {}}}, **self.responses}

    def get_route_handler(self) -> Handler:
        handle = super().get_route_handler()

        async def guarded(request: Request) -> Response:
            self._check(request)
            backend = backend_of(request)
            request = BoundedRequest(request, backend.settings, is_question=not self.writes)
            call = request.scope[CALL] = (Change if self.writes else Call)(request)
            async with (
                request.received(backend.capacity, call.workspace),
                self._turn(call, request),
            ):
                try:
                    return await self._answer(call, request, handle)
                finally:
                    if call.holds_connection:
                        await run_in_threadpool(call.db.close)

        return guarded

    @asynccontextmanager
    async def _turn(self, call: Call, request: BoundedRequest) -> AsyncIterator[None]:
        capacity, workspace = call.backend.capacity, call.workspace
        async with AsyncExitStack() as stack:
            if self.writes and self.path.startswith(_OF_A_MODEL) and self.status_code != 202:
                # It would wait for the model's lock anyway, and there with a connection.
                model = workspace, request.path_params["id"]
                await stack.enter_async_context(capacity.model_locks.hold(model))
            await stack.enter_async_context(request.memory_held(capacity, workspace))
            # A route that is a coroutine may wait for long. It takes a place for each query.
            if not iscoroutinefunction(self.endpoint):
                await stack.enter_async_context(self._places(capacity).hold(workspace))
            yield

    def _places(self, capacity: Capacity) -> Shares:
        if self.writes:
            return capacity.changes
        is_look_up = self.methods == {"GET"} and self.path.count("/") <= "/v1/things/{id}".count(
            "/"
        )
        return capacity.look_ups if is_look_up else capacity.questions

    async def _answer(self, call: Call, request: BoundedRequest, handle: Handler) -> Response:
        async def answer() -> Response:
            if self.body_field:
                await request.validate(self._record)
            return await handle(request)

        await request.read()
        key = request.headers.get("idempotency-key")
        if key and isinstance(call, Change):
            call.expect_retries(key, await request.fingerprint())
            return await _once(call, answer)
        return await answer()

    def _record(self, body: Any) -> Any:
        field = self.body_field
        kind = field and field.field_info.annotation
        if not (field and isinstance(kind, type) and issubclass(kind, BaseModel)):
            return body
        record, errors = field.validate(body, loc=("body",))
        if errors:
            raise RequestValidationError(errors)
        return record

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


async def _once(change: Change, answer: Callable[[], Awaitable[Response]]) -> Response:
    if earlier := await run_in_threadpool(change.replay):
        return earlier
    try:
        return await answer()
    except (ApiError, InputError):
        # The cause may be that a twin of this request has just done the same.
        if twin := await run_in_threadpool(change.replay):
            return twin
        raise


def _depends_on(dependant: Dependant, function: Callable[..., Any]) -> bool:
    return any(d.call is function or _depends_on(d, function) for d in dependant.dependencies)
