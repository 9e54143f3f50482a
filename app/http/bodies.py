"""A request's body: received within its limits, onto disk if large, and parsed in its turn."""

import asyncio
import gc
import hashlib
import mmap
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial
from tempfile import SpooledTemporaryFile
from typing import Any

import orjson
from fastapi import Request
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import FormData, UploadFile
from starlette.exceptions import HTTPException
from starlette.types import Message

from creditcycle.risk.forecasts.exposures import MAX_EXPOSURES
from creditcycle_service._json_kernel import Outline
from creditcycle_service.app.http import json_text, shares
from creditcycle_service.app.http.json_text import CHUNK_BYTES
from creditcycle_service.app.http.shares import BODY_BYTES, Capacity
from creditcycle_service.errors import ApiError
from creditcycle_service.settings import MEBIBYTE, Settings

MOST_FILES = 5000

_MOST_QUESTION_JSON, _MOST_QUESTION_UPLOAD = 128 * MEBIBYTE, 64 * MEBIBYTE
_SMALL_BYTES = 64 * 1024
# A body of this size stays in memory, while its workspace has no more than that under way.
_IN_MEMORY_BYTES, _ALL_IN_MEMORY_BYTES = MEBIBYTE, 16 * MEBIBYTE
_UPLOADS_ON_DISK = 4
_ROWS_FREED_AT_ONCE = 10_000
# Memory as a multiple of size: the most for JSON, and the usual for files once they are read.
_MOST_JSON_EXPANSION, _FILE_EXPANSION = 16, 8


class BoundedRequest(Request):
    """A request that refuses too large a body before reading it, or else as soon as it knows.

    A question stores nothing, so any key may ask it, and its limits are lower.
    """

    def __init__(self, request: Request, settings: Settings, *, is_question: bool) -> None:
        super().__init__(request.scope, self._replay)
        self._sender, self._is_question = request, is_question
        content_type = request.headers.get("content-type", "").lower()
        self.is_multipart = content_type.startswith("multipart/form-data")
        self._is_json = "json" in content_type
        self._most_on_disk = _UPLOADS_ON_DISK * max(settings.max_upload_bytes, BODY_BYTES)
        self._most_bytes = (
            settings.max_upload_bytes if self.is_multipart else settings.max_json_bytes
        )
        self._most_memory = max(_MOST_JSON_EXPANSION * settings.max_json_bytes, BODY_BYTES)
        if is_question:
            most = _MOST_QUESTION_UPLOAD if self.is_multipart else _MOST_QUESTION_JSON
            self._most_bytes, self._most_memory = min(self._most_bytes, most), BODY_BYTES
        self._file = SpooledTemporaryFile()  # noqa: SIM115
        self._is_on_disk = False
        self._size, self._outline = 0, Outline()
        self._is_replayed = not self.is_multipart
        self._parsed: list[Any] = []

    @asynccontextmanager
    async def received(self, capacity: Capacity, workspace: str) -> AsyncIterator[None]:
        """The whole body has arrived within the block, and is gone after it."""
        under_way = capacity.bytes_received
        self._check(int(self.headers.get("content-length") or 0))
        try:
            pending = bytearray()
            async for data in self._sender.stream():
                self._size += len(data)
                under_way[workspace] += len(data)
                if self._size > _SMALL_BYTES and under_way[workspace] > self._most_on_disk:
                    raise shares.busy(f"{self._most_on_disk:,} bytes of requests under way")
                pending += data
                if len(pending) <= _SMALL_BYTES:
                    continue
                is_busy = under_way[workspace] > _ALL_IN_MEMORY_BYTES
                if self._is_on_disk or is_busy or self._size > _IN_MEMORY_BYTES:
                    await asyncio.to_thread(self._keep_on_disk, bytes(pending))
                else:
                    self._keep(bytes(pending))
                pending.clear()
            self._keep(bytes(pending))
            self._file.seek(0)
            yield
        finally:
            under_way[workspace] -= self._size
            self._file.close()
            await self.close()

    @asynccontextmanager
    async def memory_held(self, capacity: Capacity, workspace: str) -> AsyncIterator[None]:
        """Wait until there is memory to parse the body in."""
        memory = _FILE_EXPANSION * self._size if self.is_multipart else self._outline.memory
        is_oversized = memory > BODY_BYTES and not self.is_multipart
        async with AsyncExitStack() as stack:
            if is_oversized:
                await stack.enter_async_context(capacity.oversized_bodies.hold(workspace))
            if self._size > _SMALL_BYTES:
                await stack.enter_async_context(capacity.body_memory.hold(workspace, memory))
            stack.callback(self._parsed.clear)
            if is_oversized:
                await stack.enter_async_context(self._without_pauses())
            yield

    @asynccontextmanager
    async def _without_pauses(self) -> AsyncIterator[None]:
        """Every thread would stop while a full collection walked millions of rows, and again while
        they were freed. There is one such body at a time."""
        young, middle, old = gc.get_threshold()
        gc.set_threshold(young, middle, 10**9)
        try:
            yield
        except asyncio.CancelledError:
            self._parsed.clear()  # The route's thread may still be reading the rows.
            raise
        finally:
            gc.set_threshold(young, middle, old)
            for body in self._parsed:
                await asyncio.to_thread(_free_rows, body)

    def _keep(self, data: bytes) -> None:
        if not self.is_multipart:
            for start in range(0, len(data), CHUNK_BYTES):
                self._outline.add(data[start : start + CHUNK_BYTES])
        self._check(self._size)
        self._file.write(data)

    def _keep_on_disk(self, data: bytes) -> None:
        self._is_on_disk = True
        self._file.rollover()
        self._keep(data)

    def _check(self, size: int) -> None:
        if size > self._most_bytes:
            kind = "An upload" if self.is_multipart else "A JSON body"
            raise ApiError(413, f"{kind} may have at most {self._most_bytes:,} bytes here.")
        if self._is_question and self._outline.longest_field > MAX_EXPOSURES:
            raise ApiError(413, f"The rows are over the limit of {MAX_EXPOSURES:,} in one request.")
        if self._outline.memory > self._most_memory:
            raise ApiError(
                413,
                "The body has too many values: parsed, they would take more than "
                f"{self._most_memory // MEBIBYTE:,} MiB. Send fewer, or send a file.",
            )

    async def _replay(self) -> Message:
        if self._is_replayed:
            return await self._sender.receive()
        data = await asyncio.to_thread(self._file.read, CHUNK_BYTES)
        self._is_replayed = not data
        return {"type": "http.request", "body": data, "more_body": bool(data)}

    async def read(self) -> None:
        """Parse the body. Later calls of `form` and `json` find it there."""
        if self.is_multipart:
            try:
                await self.form(max_files=MOST_FILES, max_part_size=16 * MEBIBYTE)
            except HTTPException as error:
                # Starlette answers 400 both to a malformed form and to one that passes a limit.
                if "maximum" in error.detail.lower():
                    raise ApiError(413, error.detail) from None
                raise
        elif self._size and self._is_json:
            await self.json()

    async def body(self) -> bytes:
        """Only the start of a large one. FastAPI asks whether there is any, then calls `json`."""
        self._file.seek(0)
        return self._file.read(_SMALL_BYTES)

    async def json(self) -> Any:
        if not self._parsed:
            if self._size > _SMALL_BYTES:
                self._parsed.append(await run_in_threadpool(self._parse_file))
            else:
                self._parsed.append(json_text.parse_outlined(await self.body(), self._outline))
        return self._parsed[0]

    async def validate(self, validator: Callable[[Any], Any]) -> None:
        """Replace a large JSON body with its record, which FastAPI would make on the event loop."""
        if self._parsed and self._size > _SMALL_BYTES:
            self._parsed[0] = await run_in_threadpool(validator, self._parsed[0])

    def _parse_file(self) -> Any:
        self._file.flush()
        self._file.seek(0)
        parse = partial(json_text.parse_outlined, table="exposures" if self._is_question else None)
        if not self._is_on_disk:
            return parse(self._file.read(), self._outline)
        with mmap.mmap(self._file.fileno(), 0, access=mmap.ACCESS_READ) as text:
            return parse(text, self._outline)

    async def fingerprint(self) -> str:
        """Equal for a request and its retry, though a retry's multipart boundary differs."""
        form = await self.form() if self.is_multipart else None
        return await run_in_threadpool(self._digest, form)

    def _digest(self, form: FormData | None) -> str:
        parts: list[Any] = [self.method, self.url.path, sorted(self.query_params.multi_items())]
        if form is not None:
            parts += [(name, _part_digest(part)) for name, part in form.multi_items()]
        elif self._parsed:
            parts.append(hashlib.sha256(orjson.dumps(self._parsed[0])).hexdigest())
        else:
            self._file.seek(0)
            parts.append(hashlib.file_digest(self._file, "sha256").hexdigest())
        return hashlib.sha256(orjson.dumps(parts)).hexdigest()


def _free_rows(value: Any) -> None:
    """Empty a parsed body's long lists, a slice at a time."""
    for field in value.values() if isinstance(value, dict) else ():
        _free_rows(field)
    while isinstance(value, list) and len(value) > _ROWS_FREED_AT_ONCE:
        del value[-_ROWS_FREED_AT_ONCE:]


def _part_digest(part: UploadFile | str) -> list[str | None]:
    if isinstance(part, str):
        return [part]
    digest = hashlib.sha256()
    while chunk := part.file.read(MEBIBYTE):
        digest.update(chunk)
    part.file.seek(0)
    return [part.filename, digest.hexdigest()]
