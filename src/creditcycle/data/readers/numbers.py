"""Numbers as people write them: either decimal mark, grouped thousands, signs and units."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from creditcycle.data.readers.column import SheetColumn, rewritten
from creditcycle.data.text import typewritten
from creditcycle.records import Floats, Mask

MISSING = (
    *("na", "n/a", "n.a.", "n.a", "#n/a", "#na", "#n/a n/a", "<na>", "#nv", "k.a."),
    *("nan", "nat", "null", "(null)", "\\n", "none", "nd", "n.d.", "missing"),
    *(".", "..", "...", "…", "-", "--", "---", "–", "—", ":", "?"),
)
_PLAIN = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_SPACE = "[ ']"
_UNIT = r"%|bps?"
_CURRENCY = r"[$€£¥]|USD|EUR|GBP|CHF|JPY"


def _pattern(decimal: str) -> str:
    mark, group = (r"\.", ",") if decimal == "." else (",", r"\.")
    grouped = rf"[1-9]\d{{0,2}}(?:(?:{group}|{_SPACE})\d{{3}})+"
    indian = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if decimal == "." else ""
    return rf"[+-]?(?:(?:\d+|{grouped}{indian})(?:{mark}\d*)?|{mark}\d+)(?:[eE][+-]?\d+)?"


@dataclass(frozen=True)
class Numerals:
    """A column's distinct texts, read under both decimal marks. NaN where one does not fit."""

    with_point: Floats
    with_comma: Floats
    percent: Mask
    basis_points: Mask

    @classmethod
    def of(cls, column: SheetColumn) -> "Numerals":
        plain = column.matches(_PLAIN)
        bare = column if plain.all() else _bare(column)
        typed = _cast(column.texts, plain & column.typed)
        point, comma = (np.where(column.typed, typed, _read(bare, mark)) for mark in ".,")
        return cls(point, comma, column.matches(r".*%\)?"), column.matches(r".*bps?\)?"))

    @property
    def readable(self) -> Mask:
        return ~(np.isnan(self.with_point) & np.isnan(self.with_comma))

    @property
    def ambiguous(self) -> Mask:
        """Such as 1,234 and 1.234."""
        return (self.with_point < self.with_comma) | (self.with_point > self.with_comma)

    def under(self, decimal: str) -> Floats:
        return self.with_point if decimal == "." else self.with_comma


def decimal_shown(numerals: Iterable[Numerals]) -> str | None:
    """The mark that more of the numbers need, if any needs one."""
    points = commas = 0
    for each in numerals:
        points += int((each.readable & np.isnan(each.with_comma)).sum())
        commas += int((each.readable & np.isnan(each.with_point)).sum())
    return None if points == commas == 0 else "." if points >= commas else ","


def decimal_by_convention(
    column: SheetColumn, numerals: Numerals, separator: str | None, whole: bool
) -> str | None:
    """The mark of a column whose only marks are ambiguous, where one reading is implausible."""
    doubtful = numerals.ambiguous
    commas = column.matches(".*,.*")[doubtful]
    if commas.any() != commas.all():
        return None
    mark, other = (",", ".") if commas.any() else (".", ",")
    if mark == "." and (separator == "," or (separator != ";" and not whole)):
        return "."
    if whole and (separator == "," or (numerals.under(mark)[doubtful] % 1 != 0).any()):
        return other
    # Whoever writes 500 without decimals does not pad 12 to 12,000.
    padded = column.matches(r".*0\D*")[doubtful].any()
    return other if padded and (numerals.readable & ~doubtful & ~column.typed).any() else None


def sentinels(values: Floats) -> Mask:
    """Where -999 or the like stands for a missing value, far from all the others."""
    found = np.isin(values, (-999, -999.9, -999.99, -9999, -99999, -999999))
    others = values[~found]
    return found & ((np.abs(others) < 100).any() and not (others < -100).any())


def _bare(column: SheetColumn) -> SheetColumn:
    """Without currency and unit, and with a plain minus in front."""
    texts = rewritten(column.texts, typewritten)
    for pattern, replacement in (
        (r"^'", ""),
        (rf"^([(+-]?){_SPACE}?(?:{_CURRENCY}){_SPACE}*", r"\1"),
        (rf"{_SPACE}*(?:{_UNIT}|{_CURRENCY})(\)?)$", r"\1"),
        (r"^\((.*)\)$", r"-\1"),
        (r"^([\d.,]+)-$", r"-\1"),
    ):
        texts = pc.replace_substring_regex(texts, pattern, replacement)
    return SheetColumn(column.codes, texts, column.typed)


def _read(bare: SheetColumn, decimal: str) -> Floats:
    fits = bare.matches(_pattern(decimal))
    group = "," if decimal == "." else r"\."
    texts = pc.replace_substring_regex(bare.texts.filter(fits), f"{group}|{_SPACE}", "")
    values = np.full(len(fits), np.nan)
    values[fits] = pc.replace_substring(texts, ",", ".").cast(pa.float64()).to_numpy()
    return values


def _cast(texts: pa.Array, chosen: Mask) -> Floats:
    values = np.full(len(chosen), np.nan)
    values[chosen] = texts.filter(chosen).cast(pa.float64()).to_numpy()
    return values
