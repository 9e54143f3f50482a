"""What every request passes: its id, its caller, the rate limit, ETags, the log and metrics.

An answer from a model depends only on its URL and on the workspace's generation, which comes with
the check of the key. So those answers are cached here, and a poll costs no more than that check.
"""

import asyncio
import hashlib
import random
import re
import time
from dataclasses import dataclass

import structlog
from cachetools import LRUCache
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from creditcycle_service.app.backend import Backend
from creditcycle_service.app.http import problems
from creditcycle_service.app.http.rate_limit import RateLimiter
from creditcycle_service.errors import ApiError
from creditcycle_service.settings import MEBIBYTE

# The keys of the ASGI scope that the middleware and the routes share.
CALLER = "creditcycle.caller"
REQUEST_ID = "creditcycle.request_id"
REUSABLE = "creditcycle.reusable"

_CACHE_BYTES = 128 * MEBIBYTE
_COST_OF_A_KEPT_ANSWER = 0.02
_GIVEN_ID = re.compile(rb"[\w.-]{1,64}")
_QUIET = ("/healthz", "/readyz", "/metrics")

log = structlog.get_logger()


@dataclass(frozen=True, slots=True)
class _Tagged:
    """A successful answer to a GET."""

    operation: str
    etag: bytes
    headers: list[tuple[bytes, bytes]]
    body: bytes

    async def send(self, known_etags: bytes, send: Send) -> None:
        status, body = 200, self.body
        headers = [
            (b"etag", self.etag),
            (b"cache-control", b"private, no-cache"),
            (b"vary", b"Accept, Authorization"),
        ]
        if self.etag in known_etags or known_etags == b"*":
            status, body = 304, b""
        else:
            headers += self.headers
        await send({"type": "http.response.start", "status": status, "headers": headers})
        await send({"type": "http.response.body", "body": body})


class RequestMiddleware:
    def __init__(self, app: ASGIApp, backend: Backend) -> None:
        self._app, self._backend = app, backend
        rate = backend.settings.requests_per_second
        self._rates = RateLimiter(rate, f"A key may make {rate:g} requests a second.")
        self._kept: LRUCache[object, _Tagged] = LRUCache(
            _CACHE_BYTES, getsizeof=lambda answer: len(answer.body) + 4096
        )
        self._computing: dict[object, asyncio.Event] = {}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        began, status, kept = time.perf_counter(), 0, None
        headers = dict(scope["headers"])
        request_id = headers.get(b"x-request-id", b"")
        if not _GIVEN_ID.fullmatch(request_id):
            request_id = b"%016x" % random.getrandbits(64)
        scope[REQUEST_ID] = request_id.decode()

        async def send_marked(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [
                    *message.get("headers", ()),
                    (b"x-request-id", request_id),
                    (b"x-content-type-options", b"nosniff"),
                ]
            await send(message)

        context = structlog.contextvars.bind_contextvars(request_id=scope[REQUEST_ID])
        try:
            if scope["path"].startswith("/v1/"):
                kept = await self._guarded(scope, headers, receive, send_marked)
            else:
                await self._app(scope, receive, send_marked)
        except Exception as error:
            if status:
                raise
            await problems.answer(error)(scope, receive, send_marked)
        finally:
            self._account(scope, status, time.perf_counter() - began, kept)
            structlog.contextvars.reset_contextvars(**context)

    async def _guarded(
        self, scope: Scope, headers: dict[bytes, bytes], receive: Receive, send: Send
    ) -> _Tagged | None:
        """Answer a request under /v1. Returns the kept answer, if one was used."""
        authorization = headers.get(b"authorization", b"").decode("latin-1")
        caller = scope[CALLER] = await self._backend.callers.identify(
            authorization, _address(scope)
        )
        path, query, is_get = scope["path"], scope["query_string"], scope["method"] == "GET"
        key = (caller.workspace, caller.generation, path, query, headers.get(b"accept"))
        kept = self._kept.get(key) if is_get else None
        self._rates.charge(caller.name, _COST_OF_A_KEPT_ANSWER if kept else 1)
        if "\0" in path or b"%00" in query:
            raise ApiError(422, "The URL holds a NUL character.")
        if not is_get:
            await self._app(scope, receive, send)
        elif answer := kept or await self._computed_once(key, scope, receive, send):
            await answer.send(headers.get(b"if-none-match", b""), send)
        return kept

    async def _computed_once(
        self, key: object, scope: Scope, receive: Receive, send: Send
    ) -> _Tagged | None:
        """After an update every dashboard asks the same thing, and all but one can wait for it."""
        if first := self._computing.get(key):
            await first.wait()
            return self._kept.get(key) or await self._tagged(scope, receive, send)
        done = asyncio.Event()
        if scope["path"].startswith("/v1/models/"):
            self._computing[key] = done
        try:
            answer = await self._tagged(scope, receive, send)
            if answer and scope.get(REUSABLE) and len(answer.body) < _CACHE_BYTES // 8:
                self._kept[key] = answer
            return answer
        finally:
            self._computing.pop(key, None)
            done.set()

    async def _tagged(self, scope: Scope, receive: Receive, send: Send) -> _Tagged | None:
        """Run the route. An answer other than 200 is sent on as it is."""
        messages: list[Message] = []

        async def collect(message: Message) -> None:
            messages.append(message)

        await self._app(scope, receive, collect)
        start, *parts = messages
        if start["status"] != 200:
            for message in messages:
                await send(message)
            return None
        body = b"".join(part.get("body", b"") for part in parts)
        # The headers count too: in CSV they carry the revision.
        digest = hashlib.sha256(repr(start["headers"]).encode())
        if len(body) > MEBIBYTE:
            await asyncio.to_thread(digest.update, body)
        else:
            digest.update(body)
        etag = f'"{digest.hexdigest()[:32]}"'.encode()
        return _Tagged(_operation(scope), etag, start["headers"], body)

    def _account(self, scope: Scope, status: int, seconds: float, kept: _Tagged | None) -> None:
        operation = kept.operation if kept else _operation(scope)
        self._backend.metrics.observe(operation, status, seconds)
        caller = scope.get(CALLER)
        # Polls and probes would drown all else. The query is left out: it may hold anything.
        (log.debug if kept or status == 304 or scope["path"] in _QUIET else log.info)(
            "request",
            method=scope["method"],
            path=scope["path"],
            status=status,
            seconds=round(seconds, 4),
            client=_address(scope),
            actor=caller and caller.name,
            workspace=caller and caller.workspace,
        )


def _operation(scope: Scope) -> str:
    return getattr(scope.get("route"), "name", None) or "other"


def _address(scope: Scope) -> str:
    """The caller's, as a trusted proxy tells it."""
    return scope["client"][0] if scope.get("client") else ""
