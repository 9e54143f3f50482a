"""Reading a request's body within the limits on size and nesting."""

import hashlib
import re
from typing import Any

import numpy as np
import orjson
from fastapi import Request
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import FormData, UploadFile
from starlette.exceptions import HTTPException
from starlette.types import Message

from creditcycle_service.errors import ApiError
from creditcycle_service.settings import MEBIBYTE, Settings

MOST_NESTING = 32
MOST_FILES = 5000

_ALL_BUT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))
_STRING = re.compile(rb'"[^"]*"')


class BoundedRequest(Request):
    """A request that refuses too large a body before reading it, or else as soon as it knows."""

    def __init__(self, request: Request, settings: Settings) -> None:
        content_type = request.headers.get("content-type", "")
        self.is_multipart = content_type.lower().startswith("multipart/form-data")
        most = settings.max_upload_bytes if self.is_multipart else settings.max_json_bytes
        received = 0

        def check(size: int) -> None:
            if size > most:
                kind = "An upload" if self.is_multipart else "A JSON body"
                raise ApiError(413, f"{kind} may have at most {most:,} bytes.")

        async def receive() -> Message:
            nonlocal received
            message = await request.receive()
            received += len(message.get("body", b""))
            check(received)
            return message

        check(int(request.headers.get("content-length") or 0))
        super().__init__(request.scope, receive)
        self._parsed: list[Any] = []

    async def read(self) -> None:
        """Take in the whole body. Later calls of `form`, `body` and `json` find it there."""
        if self.is_multipart:
            try:
                await self.form(max_files=MOST_FILES, max_part_size=16 * MEBIBYTE)
            except HTTPException as error:
                # Starlette answers 400 both to a malformed form and to one that passes a limit.
                if "maximum" in error.detail.lower():
                    raise ApiError(413, error.detail) from None
                raise
        elif await self.body() and "json" in self.headers.get("content-type", "").lower():
            await self.json()

    async def json(self) -> Any:
        if not self._parsed:
            body = await self.body()
            is_small = len(body) < 4 * MEBIBYTE
            self._parsed.append(parse(body) if is_small else await run_in_threadpool(parse, body))
        return self._parsed[0]

    async def fingerprint(self) -> str:
        """Equal for a request and its retry, though a retry's multipart boundary differs."""
        content = await self.form() if self.is_multipart else await self.body()
        return await run_in_threadpool(self._digest, content)

    def _digest(self, content: FormData | bytes) -> str:
        parts: list[Any] = [self.method, self.url.path, sorted(self.query_params.multi_items())]
        if isinstance(content, bytes):
            canonical = orjson.dumps(self._parsed[0]) if self._parsed else content
            parts.append(hashlib.sha256(canonical).hexdigest())
        else:
            parts += [(name, _part_digest(part)) for name, part in content.multi_items()]
        return hashlib.sha256(orjson.dumps(parts)).hexdigest()


def _part_digest(part: UploadFile | str) -> list[str | None]:
    if isinstance(part, str):
        return [part]
    digest = hashlib.sha256()
    while chunk := part.file.read(MEBIBYTE):
        digest.update(chunk)
    part.file.seek(0)
    return [part.filename, digest.hexdigest()]


def parse(body: bytes, what: str = "The body") -> Any:
    """JSON, refused if it nests too deeply or holds what Postgres cannot store."""
    body = plain = body.removeprefix(b"\xef\xbb\xbf")
    if b"\\" in body:
        plain = body.replace(b"\\\\", b"").replace(b'\\"', b"")
        if b"\\u0000" in plain:
            raise ApiError(422, f"{what} holds a NUL character.")
    brackets = _STRING.sub(b"", plain.translate(None, _ALL_BUT_STRUCTURE).replace(b'""', b""))
    # [ and { have the bit of value 2 set, and ] and } have not.
    steps = (np.frombuffer(brackets, np.int8) & 2) - 1
    if np.cumsum(steps, dtype=np.int32).max(initial=0) > MOST_NESTING:
        raise ApiError(422, f"{what} nests more than {MOST_NESTING} levels deep.")
    try:
        return orjson.loads(body)
    except orjson.JSONDecodeError as error:
        raise ApiError(422, f"{what} is not JSON: {error}.") from None
