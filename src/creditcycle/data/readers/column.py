"""A column as a file holds it: each distinct text once, so that each is parsed once."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from creditcycle.data.text import normal
from creditcycle.errors import InputError
from creditcycle.records import Indices, Mask

EMPTY = -1
NULL = -2
"""JSON's `null`, which in an update removes a value, as an empty field does not."""


@dataclass(frozen=True)
class SheetColumn:
    codes: Indices
    """(rows,) a position in `texts`, or EMPTY or NULL."""
    texts: pa.Array
    """(distinct,) trimmed and not empty."""
    typed: Mask
    """(distinct,) whether the file held a number, which then has no separators to interpret."""
    formats: pa.Array | None = None
    """(distinct,) the unit that a workbook's number format gives the value, or an empty text."""

    @classmethod
    def of_arrow(cls, values: pa.Array | pa.ChunkedArray) -> "SheetColumn":
        chunks = values if isinstance(values, pa.ChunkedArray) else pa.chunked_array([values])
        if pa.types.is_null(chunks.type) or not len(chunks):
            return cls.constant("", len(chunks))
        if pa.types.is_dictionary(chunks.type):
            encoded = chunks.unify_dictionaries().combine_chunks()
        else:
            encoded = chunks.dictionary_encode().combine_chunks()
        distinct, kind = encoded.dictionary, encoded.dictionary.type
        if isinstance(kind, pa.BaseExtensionType):
            raise InputError(f"A column of type {kind} cannot be read: save it as text.")
        if pa.types.is_timestamp(kind) and kind.tz:
            distinct = pc.local_timestamp(distinct)
        texts = distinct.cast(pa.string())
        if pa.types.is_floating(kind):
            texts = pc.if_else(pc.is_nan(distinct), "", texts)
        typed = pa.types.is_floating(kind) or pa.types.is_decimal(kind) or pa.types.is_integer(kind)
        codes = encoded.indices.cast(pa.int32()).fill_null(EMPTY).to_numpy()
        return cls._cleaned(codes, texts, np.full(len(texts), typed))

    @classmethod
    def of_values(cls, values: Sequence[Any], none: int = EMPTY) -> "SheetColumn":
        """From Python objects of any mix of types."""
        positions: dict[Any, int] = {None: none, "": EMPTY}
        try:
            codes = [
                positions.setdefault(_as_text(v) if type(v) is bool else v, len(positions) - 2)
                for v in values
            ]
            distinct = list(positions)[2:]
            texts = pa.array([_as_text(value) for value in distinct], pa.string())
        except TypeError:
            raise InputError("A value is a list or an object, not a number or text.") from None
        except ValueError:
            raise InputError("A value is not valid Unicode, or is an endless number.") from None
        typed = [isinstance(value, int | float | Decimal | np.number) for value in distinct]
        return cls._cleaned(np.array(codes, np.int32), texts, np.array(typed, bool))

    @classmethod
    def constant(cls, text: str, rows: int) -> "SheetColumn":
        return cls.of_values([text]).take(np.zeros(rows, np.int32))

    @classmethod
    def stacked(cls, columns: Sequence["SheetColumn"]) -> "SheetColumn":
        starts = np.cumsum([0, *(len(column.texts) for column in columns)], dtype=np.int32)
        shifted = zip(columns, starts, strict=False)
        return cls(
            np.concatenate([np.where(c.codes < 0, c.codes, c.codes + at) for c, at in shifted]),
            pa.concat_arrays([column.texts for column in columns]),
            np.concatenate([column.typed for column in columns]),
            pa.concat_arrays([column.all_formats() for column in columns])
            if any(column.formats is not None for column in columns)
            else None,
        )

    @classmethod
    def _cleaned(cls, codes: Indices, texts: pa.Array, typed: Mask) -> "SheetColumn":
        texts = pc.replace_substring_regex(texts.fill_null(""), r"[\x00-\x1f]+", " ")
        texts = rewritten(pc.ascii_trim_whitespace(texts), normal)
        return cls(codes, texts, typed).without(pc.equal(texts, "").to_numpy(False))

    def with_formats(self, formats: pa.Array) -> "SheetColumn":
        """For the values that have none."""
        own = self.all_formats()
        return replace(self, formats=pc.if_else(pc.equal(own, ""), formats, own))

    def all_formats(self) -> pa.Array:
        return pa.repeat("", len(self.texts)) if self.formats is None else self.formats

    def __len__(self) -> int:
        return len(self.codes)

    def spread(self, distinct: NDArray[Any], absent: Any) -> NDArray[Any]:
        """From one value a text to one a row."""
        return np.append(distinct, np.array([absent, absent], distinct.dtype))[self.codes]

    def without(self, unwanted: Mask) -> "SheetColumn":
        """With some of the texts made empty."""
        if not unwanted.any():
            return self
        moved = np.where(unwanted, EMPTY, np.cumsum(~unwanted) - 1)
        codes = np.append(moved, [NULL, EMPTY]).astype(np.int32)[self.codes]
        formats = None if self.formats is None else self.formats.filter(~unwanted)
        return SheetColumn(codes, self.texts.filter(~unwanted), self.typed[~unwanted], formats)

    def take(self, rows: NDArray[Any] | slice) -> "SheetColumn":
        """Some rows, and only the texts that they use."""
        codes = self.codes[rows]
        unused = np.ones(len(self.texts) + 2, bool)
        unused[codes] = False
        return replace(self, codes=codes).without(unused[:-2])

    def filled_down(self) -> "SheetColumn":
        """With each empty cell holding what the last one above it does."""
        above = np.maximum.accumulate(np.where(self.codes >= 0, np.arange(len(self)), 0))
        return replace(self, codes=self.codes[above])

    def text_at(self, row: int) -> str:
        code = self.codes[row]
        return "" if code < 0 else str(self.texts[code].as_py())

    def lines(self, rows: slice) -> list[str]:
        codes = self.codes[rows]
        return [text or "" for text in self.texts.take(pa.array(codes, mask=codes < 0)).to_pylist()]

    def matches(self, pattern: str) -> Mask:
        """(distinct,) which texts match the whole pattern."""
        found = pc.match_substring_regex(self.texts, f"^(?:{pattern})$")
        return np.asarray(found.to_numpy(False), bool)

    def among(self, wanted: Sequence[str]) -> Mask:
        """(distinct,) which texts are among those wanted, in any letter case."""
        lowered = pc.utf8_lower(pa.array([text.strip() for text in wanted], pa.string()))
        return np.asarray(pc.is_in(pc.utf8_lower(self.texts), lowered).to_numpy(False), bool)

    def labels(self, texts: pa.Array | None = None) -> pd.Categorical:
        """(rows,) the texts, or what stands in `texts` in their place."""
        encoded = (self.texts if texts is None else texts).dictionary_encode()
        codes = self.spread(encoded.indices.fill_null(EMPTY).to_numpy(), EMPTY)
        categories = pd.Index(pd.array(encoded.dictionary, dtype="str"))
        return pd.Categorical.from_codes(codes, categories, validate=False)


@dataclass(frozen=True)
class CellGrid:
    """A file's cells. `names` is None where the header is still among the rows."""

    columns: list[SheetColumn]
    names: list[str] | None = None
    found: dict[str, Any] = field(default_factory=dict)
    """Fields of the file's report, such as its format."""


def rewritten(texts: pa.Array, rewrite: Callable[[str], str]) -> pa.Array:
    """With `rewrite` applied to the texts that are not ASCII."""
    foreign = pc.invert(pc.string_is_ascii(texts))
    if not foreign.true_count:
        return texts
    changed = pa.array([rewrite(text) for text in texts.filter(foreign).to_pylist()], pa.string())
    return pc.replace_with_mask(texts, foreign, changed)


def _as_text(value: Any) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, float | np.floating):
        return "" if math.isnan(value) else str(value).removesuffix(".0")
    if isinstance(value, tuple | frozenset):
        raise TypeError
    return str(value)
