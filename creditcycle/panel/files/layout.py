"""Where the table is in a grid: below titles, above footers, between empty rows."""

import re
from collections.abc import Collection

import numpy as np

from creditcycle.errors import InputError
from creditcycle.panel.files.column import EMPTY, Column
from creditcycle.panel.files.dates import looks_like_date
from creditcycle.records import Mask

_SEARCHED_ROWS = 100
_NUMBER = re.compile(r"[-+−($€£ ]*[\d.,'’\s]*\d[\d.,'’\s]*(?:[eE][-+]?\d+)?[ %)]*")
_TOTAL = re.compile(r"(grand |sub)?totals?:?|sum(me)?:?|gesamt:?|average:?", re.IGNORECASE)
_NOTE = re.compile(
    r"[#*©(].*|.*:|(sources?|notes?|quelle|generated|exported|printed|created|downloaded|"
    r"retrieved|last updated?|copyright|end of|page|rows|records|total)\b.*",
    re.IGNORECASE,
)


def key(header: str) -> str:
    """A header without its case, punctuation and bracketed unit: `LGD (%)` is `lgd`."""
    plain = re.sub(r"\([^()]*\)|\[[^\[\]]*\]|\b(in )?(percent|pct)$|\bin %", "", header.casefold())
    return re.sub(r"[\W_]+", "", plain) or header.casefold()


def is_value(text: str) -> bool:
    """Whether a text is a number or a date, and so hardly a name."""
    return len(text) < 60 and bool(_NUMBER.fullmatch(text) or looks_like_date(text))


def lines(columns: list[Column], rows: slice) -> list[tuple[str, ...]]:
    return list(zip(*(column.lines(rows) for column in columns), strict=True))


def filled(columns: list[Column]) -> Mask:
    """(rows,) which rows are not empty."""
    found = np.zeros(len(columns[0]), bool)
    for column in columns:
        found |= column.codes != EMPTY
    return found


def find_header(columns: list[Column], known: Collection[str]) -> int:
    """The row that is about as wide as the data and holds the most names, known ones above all."""
    occupied = np.flatnonzero(filled(columns))
    if not len(occupied):
        raise InputError("It is empty.")
    first = int(occupied[0])
    searched = max(min(_SEARCHED_ROWS, 50_000 // len(columns)), 15)
    top = lines(columns, slice(first, first + searched))
    widths = [sum(map(bool, row)) for row in top]
    usual = np.quantile([width for width in widths if width], 0.75, method="lower")

    def score(position: int) -> float:
        row = top[position]
        if widths[position] < 0.5 * usual or row[0].startswith("#") or row[0].endswith(":"):
            return -1
        if widths[position] == 1 and usual > 1 and row[0]:
            return -1
        sample = row[:40]
        names = {cell for cell in sample if cell and not is_value(cell)}
        # Periods across the top are names too, but a data row has only one or two dates.
        periods = {cell for cell in set(sample) - names if cell and looks_like_date(cell)}
        across = len(periods) if len(periods) > 2 and len(periods | names) >= len(sample) - 1 else 0
        return (
            len(names)
            + across
            + 3 * len({key(name) for name in names} & set(known))
            + (not row[0] and widths[position] >= usual - 1)
        )

    return first + max(range(len(top)), key=score)


def find_footer(columns: list[Column]) -> int:
    """The first of the closing rows that hold notes or totals, or the number of rows."""
    occupied = np.flatnonzero(filled(columns))
    if not len(occupied):
        return 0
    end = int(occupied[-1]) + 1
    usual_first = columns[0].text_at(int(occupied[0]))
    for position in range(len(occupied) - 1, max(len(occupied) - _SEARCHED_ROWS, 0), -1):
        row = int(occupied[position])
        cells = [column.text_at(row) for column in columns]
        if not _is_footer(cells, starts_with_value=is_value(usual_first)):
            break
        end = row
    return end


def _is_footer(cells: list[str], starts_with_value: bool) -> bool:
    first, *others = [cell for cell in cells if cell] or [""]
    if not first or is_value(first):
        return False
    if _TOTAL.fullmatch(first):
        return not any(looks_like_date(cell) and not _NUMBER.fullmatch(cell) for cell in others)
    if _NOTE.fullmatch(first) and (starts_with_value or len(others) < len(cells) / 2):
        return (starts_with_value and not first[1:2].isdigit()) or len(others) < 2
    prose = " " in first or starts_with_value or not any(map(str.isalnum, first))
    narrow = len(others) < len(cells) - 1 or (" " in first and starts_with_value)
    return prose and narrow and not any(map(is_value, others))
