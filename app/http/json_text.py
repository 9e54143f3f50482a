"""JSON that is measured before it is parsed, and parsed a piece at a time.

A parser holds the interpreter's lock until it returns, so one call on a large body would stop
every other request.
"""

import re
from bisect import bisect_left
from collections import defaultdict
from itertools import pairwise
from mmap import mmap
from typing import Any

import numpy as np
import orjson

from creditcycle.data.rows import RowsByColumn
from creditcycle_service.errors import ApiError

MOST_NESTING = 32
CHUNK_BYTES = 256 * 1024
_CUT_BYTES = 32 * 1024  # so much, once parsed, fits the processor's cache

_BOM = b"\xef\xbb\xbf"
_SPACE = b" \t\r\n"
_LEADING_SPACE = re.compile(rb"[ \t\r\n]*+")
_KEY = re.compile(rb'[ \t\r\n]*+("(?:[^"\\]++|\\.)*+")[ \t\r\n]*+:')
_CLOSERS = {b"[": b"]", b"{": b"}"}


class Outline:
    """What the brackets and commas of a text say, from its chunks in order."""

    def __init__(self) -> None:
        self.size = self.nesting = 0
        self.longest_field = 0
        """The most items in one field of the outermost object, such as the rows of a table."""
        self.cuts: defaultdict[int, list[int]] = defaultdict(list)
        """By depth, the positions of some commas, among them each chunk's first and last."""
        self._commas = self._containers = self._depth = self._commas_in_field = 0
        self._in_string = self._escaped = False

    @property
    def memory(self) -> int:
        """About how many bytes it takes once parsed."""
        return 2 * self.size + 60 * self._commas + 200 * self._containers

    def add(self, chunk: bytes) -> None:
        if not chunk:
            return
        places, marks = self._marks(chunk)
        is_comma = marks == ord(",")
        # [ and { have the bit of value 2 set, and ] and } have not.
        steps = ((marks & 2).view(np.int8) - 1) * ~is_comma
        depths = self._depth + np.cumsum(steps)
        self._depth = int(depths[-1]) if len(depths) else self._depth
        self.nesting = max(self.nesting, int(depths.max(initial=0)))
        self._containers += int(np.count_nonzero(steps > 0))
        commas = np.flatnonzero(is_comma)
        self._add_commas(self.size + places[commas], depths[commas])
        self.size += len(chunk)

    def _marks(self, chunk: bytes) -> tuple[np.ndarray, np.ndarray]:
        """The positions and the bytes of the brackets and commas outside strings."""
        if self._escaped:
            chunk = b"_" + chunk[1:]
        if b"\\" in chunk:
            chunk = chunk.replace(b"\\\\", b"__").replace(b'\\"', b"__")
        self._escaped = chunk.endswith(b"\\")
        text = np.frombuffer(chunk, np.uint8)
        in_string = _after_odd_number(text == ord('"'), self._in_string)
        self._in_string = bool(in_string[-1])
        lower = text | 0x20  # makes [ and ] into { and }
        is_mark = (lower == ord("{")) | (lower == ord("}")) | (text == ord(","))
        places = np.flatnonzero(is_mark > in_string)
        return places, text[places]

    def _add_commas(self, places: np.ndarray, depths: np.ndarray) -> None:
        self._commas += len(places)
        for depth in range(1, min(int(depths.max(initial=0)), MOST_NESTING) + 1):
            if len(found := places[depths == depth]):
                spaced = found[np.searchsorted(found, range(found[0], found[-1], _CUT_BYTES))]
                self.cuts[depth] += sorted({*spaced.tolist(), int(found[-1])})
        between_items, between_fields = np.flatnonzero(depths == 2), np.flatnonzero(depths == 1)
        ends = np.searchsorted(between_items, between_fields)
        counts = np.diff(np.concatenate([[0], ends, [len(between_items)]]))
        counts[0] += self._commas_in_field
        self._commas_in_field = int(counts[-1])
        self.longest_field = max(self.longest_field, int(counts.max()) + 1)


def _after_odd_number(flags: np.ndarray, is_odd: bool) -> np.ndarray:
    """`np.logical_xor.accumulate(flags) ^ is_odd`, on 64 flags at a time."""
    words = np.zeros(-(-len(flags) // 64), "<u8")
    packed = np.packbits(flags, bitorder="little")
    words.view(np.uint8)[: len(packed)] = packed
    for shift in (1, 2, 4, 8, 16, 32):
        words ^= words << shift
    own = words >= 2**63  # the last bit is the whole word's parity
    np.invert(words, out=words, where=np.logical_xor.accumulate(own) ^ own ^ is_odd)
    return np.unpackbits(words.view(np.uint8), count=len(flags), bitorder="little").view(bool)


class _Parser:
    def __init__(
        self,
        text: bytes | mmap,
        outline: Outline,
        what: str,
        piece_bytes: int,
        by_column: str | None,
    ) -> None:
        self._by_column = by_column
        self._text, self._cuts, self._what, self._piece = text, outline.cuts, what, piece_bytes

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
        cuts = self._cuts[depth + 1]
        cuts = cuts[bisect_left(cuts, start) : bisect_left(cuts, end)]
        gathers = opener == b"[" and (depth, key) == (1, self._by_column)
        whole: Any = RowsByColumn() if gathers else [] if opener == b"[" else {}
        for before, after in pairwise([start, *cuts, end - 1]):
            items = self._items(before + 1, after, opener, depth + 1)
            if cuts and not items:
                raise self._malformed("a value is missing", after)
            (whole.extend if opener == b"[" else whole.update)(items)
        return whole.finished() if gathers else whole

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
        if b"\\" in piece and b"\\u0000" in piece.replace(b"\\\\", b""):
            raise ApiError(422, f"{self._what} holds a NUL character.")
        try:
            return orjson.loads(opener + piece + _CLOSERS[opener] if opener else piece)
        except orjson.JSONDecodeError as error:
            if len(piece) < len(self._text) - len(_BOM):
                raise self._malformed(error.msg, start + error.pos - len(opener)) from None
            raise ApiError(422, f"{self._what} is not JSON: {error}.") from None

    def _malformed(self, cause: str, place: int) -> ApiError:
        return ApiError(422, f"{self._what} is not JSON: {cause}, near byte {place:,}.")


def parse_outlined(
    text: bytes | mmap,
    outline: Outline,
    what: str = "The body",
    chunk_bytes: int = CHUNK_BYTES,
    *,
    by_column: str | None = None,
) -> Any:
    """`outline` must be from chunks of at most `chunk_bytes`. The outermost object's field
    `by_column` may come as `RowsByColumn`, if it is long."""
    if outline.nesting > MOST_NESTING:
        raise ApiError(422, f"{what} nests more than {MOST_NESTING} levels deep.")
    start = len(_BOM) if text[: len(_BOM)] == _BOM else 0
    return _Parser(text, outline, what, chunk_bytes, by_column).value(start, len(text), 0)


def parse(text: bytes, what: str = "The body", chunk_bytes: int = CHUNK_BYTES) -> Any:
    """JSON, refused if it nests too deeply or holds what Postgres cannot store."""
    outline = Outline()
    for start in range(0, len(text), chunk_bytes):
        outline.add(text[start : start + chunk_bytes])
    return parse_outlined(text, outline, what, chunk_bytes)
