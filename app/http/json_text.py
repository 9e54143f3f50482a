"""JSON that is measured before it is parsed, and parsed a piece at a time.

A parser holds the interpreter's lock until it returns, so one call on a large body would stop
every other request.
"""

import re
from itertools import pairwise
from mmap import mmap
from typing import Any

import numpy as np
import orjson

from creditcycle.data.rows import MAX_FIELDS, RowsByColumn, columns_of
from creditcycle_service._json_kernel import MOST_NESTING, Outline, by_column
from creditcycle_service.errors import ApiError

CHUNK_BYTES = 256 * 1024

_BOM = b"\xef\xbb\xbf"
_SPACE = b" \t\r\n"
_LEADING_SPACE = re.compile(rb"[ \t\r\n]*+")
_KEY = re.compile(rb'[ \t\r\n]*+("(?:[^"\\]++|\\.)*+")[ \t\r\n]*+:')
_CLOSERS = {b"[": b"]", b"{": b"}"}


class _Parser:
    def __init__(
        self,
        text: bytes | mmap,
        outline: Outline,
        what: str,
        piece_bytes: int,
        table: str | None,
    ) -> None:
        self._text, self._outline, self._what = text, outline, what
        self._piece, self._table = piece_bytes, table

    def value(self, start: int, end: int, depth: int, key: str = "") -> Any:
        """Of `text[start:end]`, which lies inside `depth` containers."""
        if end - start <= self._piece:
            return self._loads(start, end)
        start, end = self._stripped(start, end)
        opener = self._text[start : start + 1]
        if end - start <= self._piece or opener not in _CLOSERS:
            return self._loads(start, end)
        if self._text[end - 1 : end] != _CLOSERS[opener]:
            raise self._malformed("a bracket is not closed", start)
        cuts = self._outline.cuts(depth + 1, start, end)
        pieces = [(before + 1, after) for before, after in pairwise([start, *cuts, end - 1])]
        if (opener, depth, key) == (b"[", 1, self._table) and (rows := self._by_column(pieces)):
            return rows
        whole: Any = [] if opener == b"[" else {}
        for first, last in pieces:
            items = self._items(first, last, opener, depth + 1)
            if cuts and not items:
                raise self._malformed("a value is missing", last)
            (whole.extend if opener == b"[" else whole.update)(items)
        return whole

    def _by_column(self, pieces: list[tuple[int, int]]) -> RowsByColumn | None:
        """None unless all rows are objects with the same keys."""
        rows = RowsByColumn()
        for start, end in pieces:
            columns = end - start <= self._piece and _transposed(self._text[start:end])
            # Keys in changing order are read by row, and so is a fault, to name its place.
            columns = columns or _alike(self._items(start, end, b"[", 2))
            if not (columns and rows.extend(columns)):
                return None
        return rows

    def _items(self, start: int, end: int, opener: bytes, depth: int) -> Any:
        start, end = self._stripped(start, end)
        if end - start <= self._piece:
            return self._loads(start, end, opener)
        # It is longer than a chunk and has no cut, so it is one item.
        if opener == b"[":
            return [self.value(start, end, depth)]
        if not (key := _KEY.match(self._text, start, end)):
            raise self._malformed("a key is missing", start)
        name = self._loads(*key.span(1))
        return {name: self.value(key.end(), end, depth, name)}

    def _stripped(self, start: int, end: int) -> tuple[int, int]:
        space = _LEADING_SPACE.match(self._text, start, end)
        start = space.end() if space else start
        while end > start and self._text[end - 1] in _SPACE:
            first = max(start, end - 4096)
            end = first + len(self._text[first:end].rstrip(_SPACE))
        return start, end

    def _loads(self, start: int, end: int, opener: bytes = b"") -> Any:
        piece = self._text[start:end]
        if _has_nul(piece):
            raise ApiError(422, f"{self._what} holds a NUL character.")
        try:
            return orjson.loads(opener + piece + _CLOSERS[opener] if opener else piece)
        except orjson.JSONDecodeError as error:
            if len(piece) < len(self._text) - len(_BOM):
                raise self._malformed(error.msg, start + error.pos - len(opener)) from None
            raise ApiError(422, f"{self._what} is not JSON: {error}.") from None

    def _malformed(self, cause: str, place: int) -> ApiError:
        return ApiError(422, f"{self._what} is not JSON: {cause}, near byte {place:,}.")


def _transposed(rows: bytes) -> dict[str, np.ndarray] | None:
    if _has_nul(rows):
        return None
    columns = {}
    for text, places in by_column(rows, MAX_FIELDS):
        try:
            ((name, values),) = orjson.loads(text).items()
        except orjson.JSONDecodeError:
            return None
        is_floats = type(values[0]) is float and set(map(type, values)) == {float}
        column = np.fromiter(values, float if is_floats else object, len(values))
        columns[name] = column.take(np.frombuffer(places, np.uint8)) if places else column
    return columns


def _alike(rows: list[Any]) -> dict[str, np.ndarray] | None:
    if set(map(type, rows)) != {dict} or len(names := rows[0].keys()) > MAX_FIELDS:
        return None
    return columns_of(rows) if all(row.keys() == names for row in rows) else None


def _has_nul(text: bytes) -> bool:
    return b"\\" in text and b"\\u0000" in text.replace(b"\\\\", b"")


def parse_outlined(
    text: bytes | mmap,
    outline: Outline,
    what: str = "The body",
    chunk_bytes: int = CHUNK_BYTES,
    *,
    table: str | None = None,
) -> Any:
    """`outline` must be from chunks of at most `chunk_bytes`. The outermost object's field
    `table` may come as `RowsByColumn`, if it is long."""
    if outline.nesting > MOST_NESTING:
        raise ApiError(422, f"{what} nests more than {MOST_NESTING} levels deep.")
    start = len(_BOM) if text[: len(_BOM)] == _BOM else 0
    return _Parser(text, outline, what, chunk_bytes, table).value(start, len(text), 0)


def parse(text: bytes, what: str = "The body", chunk_bytes: int = CHUNK_BYTES) -> Any:
    """JSON, refused if it nests too deeply or holds what Postgres cannot store."""
    outline = Outline()
    for start in range(0, len(text), chunk_bytes):
        outline.add(text[start : start + chunk_bytes])
    return parse_outlined(text, outline, what, chunk_bytes)
