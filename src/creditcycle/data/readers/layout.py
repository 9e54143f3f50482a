"""Where the table is in a grid: below titles, above footers, between empty rows."""

import re
from collections.abc import Collection, Sequence
from functools import lru_cache

import numpy as np

from creditcycle.data.readers.column import EMPTY, SheetColumn
from creditcycle.data.readers.dates import looks_like_date
from creditcycle.errors import InputError
from creditcycle.records import Mask

TOTALS = ("total", "totals", "grand total", "subtotal", "sum", "summe", "gesamt")

_SEARCHED_ROWS = 100
_NUMBER = re.compile(r"[-+−($€£ ]*[\d.,'’\s]*\d[\d.,'’\s]*(?:[eE][-+]?\d+)?[ %)]*")
_UNIT = re.compile(r"[(\[].*|units?|[ymd/.-]{4,}", re.IGNORECASE)
_NOTE = re.compile(
    r"[#*©(].*|.*:|(sources?|notes?|quelle|generated|exported|printed|created|downloaded|"
    r"retrieved|last updated?|copyright|end of|page|rows|records|total)\b.*",
    re.IGNORECASE,
)


@lru_cache(maxsize=4096)
def key(header: str) -> str:
    """A header without its case, punctuation and bracketed unit: `LGD (%)` is `lgd`."""
    plain = re.sub(r"\([^()]*\)|\[[^\[\]]*\]|\b(in )?(percent|pct)$|\bin %", "", header.casefold())
    return re.sub(r"[\W_]+", "", plain) or header.casefold()


def remarks(header: str) -> str:
    """What stands in its brackets, and any percent sign."""
    return " ".join(re.findall(r"(?<=[(\[])[^()\[\]]*(?=[)\]])|%", header))


def joined(above: Sequence[str], headers: Sequence[str]) -> list[str]:
    """A header of two rows, where a name above stands for the columns up to the next."""
    spans = list(above)
    for k in range(1, len(spans)):
        spans[k] = spans[k] or spans[k - 1]
    return [
        f"{span} {name}".strip() if name else own
        for span, own, name in zip(spans, above, headers, strict=True)
    ]


def is_value(text: str) -> bool:
    """Whether a text is a number or a date, and so hardly a name."""
    return len(text) < 60 and bool(_NUMBER.fullmatch(text) or looks_like_date(text))


def lines(columns: list[SheetColumn], rows: slice) -> list[tuple[str, ...]]:
    return list(zip(*(column.lines(rows) for column in columns), strict=True))


def filled(columns: list[SheetColumn]) -> Mask:
    """(rows,) which rows are not empty."""
    found = np.zeros(len(columns[0]), bool)
    for column in columns:
        found |= column.codes != EMPTY
    return found


def find_header(columns: list[SheetColumn], known: Collection[str]) -> int:
    """The row that is about as wide as the data and holds the most names, known ones above all."""
    occupied = np.flatnonzero(filled(columns))
    if not len(occupied):
        raise InputError("It is empty.")
    first = int(occupied[0])
    searched = max(min(_SEARCHED_ROWS, 50_000 // len(columns)), 15)
    top = lines(columns, slice(first, first + searched))
    widths = [sum(map(bool, row)) for row in top]
    usual = np.quantile([width for width in widths if width], 0.75, method="lower")
    values = {cell for cell in {cell for row in top for cell in row[:40]} if is_value(cell)}

    def score(position: int) -> float:
        row, width = top[position][:40], widths[position]
        is_title = width == 1 and usual > 1 and row[0]
        if width < 0.5 * usual or is_title or row[0].startswith("# ") or row[0].endswith(":"):
            return -1
        names = set(row) - values - {""}
        # Periods across the top are names too, but a row of data has only one or two dates.
        periods = set(filter(looks_like_date, values.intersection(row)))
        if len(periods) > 2 and len(periods | names) >= len(row) - 1:
            names |= periods
        blank_corner = not row[0] and width >= usual - 1
        above_values = any(not values.isdisjoint(below) for below in top[position + 1 :][:1])
        usual_names = sum(name in known for name in {key(name[:100]) for name in names})
        weight = 3 if values.isdisjoint(row) else 1
        return len(names) + weight * usual_names + blank_corner + 0.5 * above_values

    return first + max(range(len(top)), key=score)


def is_row_of_units(row: Sequence[str], below: Sequence[str]) -> bool:
    """Whether a row only has words, such as `%` or `(EUR)`, above numbers and dates."""
    described = [under for cell, under in zip(row, below, strict=True) if cell]
    return (
        any(map(is_value, described))
        and all(not under or is_value(under) for under in described)
        and not any(map(is_value, row))
        and any(not cell or _UNIT.fullmatch(cell) for cell in row)
    )


def find_footer(columns: list[SheetColumn]) -> int:
    """The first of the closing rows that hold notes or totals, or the number of rows."""
    occupied = np.flatnonzero(filled(columns))
    if not len(occupied):
        return 0
    end = int(occupied[-1]) + 1
    opening = next(filter(None, (column.text_at(int(occupied[0])) for column in columns)), "")
    width = sum(bool(len(column.texts)) for column in columns)
    for row in occupied[:0:-1][:_SEARCHED_ROWS].tolist():
        cells = list(filter(None, (column.text_at(row) for column in columns)))
        if not cells or not _is_footer(cells[0], cells[1:], width, is_value(opening)):
            break
        end = row
    return end


def _is_footer(first: str, others: list[str], width: int, under_values: bool) -> bool:
    """`under_values` says that the table's rows begin with a date or a number, not a name."""
    if is_value(first):
        return False
    if first.lower().removesuffix(":") in (*TOTALS, "average"):
        return all(_NUMBER.fullmatch(cell[:60]) for cell in others)
    has_values = any(map(is_value, others))
    if _NOTE.fullmatch(first) and (under_values or not has_values or first.endswith(":")):
        return len(others) < width / 2 or (under_values and (len(others) < 2 or not has_values))
    if has_values:
        return False
    if " " in first:
        return under_values or len(others) < width / 2
    return not others and width > 1 and (under_values or not any(map(str.isalnum, first)))
