"""Rows that sum other rows: subtotals and grand totals, below their rows or above them."""

import re
from collections.abc import Sequence

import numpy as np

from creditcycle.data.readers.column import SheetColumn
from creditcycle.records import Floats, Mask

_STEMS = ("tota", "sum", "gesamt", "ergebnis", "all", "somme", "razem", "итог", "合计", "合計")
"""Each of the words holds one of these, which are much quicker to look for."""
_WORDS = (
    "(?:sub|grand|sous)?-?tota(?:l|ls|le|al|ux)|sum|summa|suma|somme|(?:zwischen|gesamt)?summe|"
    "(?:ins)?gesamt|(?:gesamt|teil)?ergebnis|overall|all|alle|razem|итого|合计|合計"
)
LABEL = rf"(?i)(?:.*[^\pL])?(?:{_WORDS})(?:[^\pL].*)?"
_PLAIN = re.compile(r"(.*\W)?(sub-?|grand )?total\W*", re.IGNORECASE)
_ROUNDING = 0.01
"""By what share a labelled total may miss the sum of figures that were rounded for print."""
_MOST_GROUPS = 1_000


def labelled(columns: Sequence[SheetColumn], rows: int) -> Mask:
    """(rows,) where a cell has a word such as `Total`, which a firm's name may have too."""
    found = np.zeros(rows, bool)
    for column in columns:
        found |= column.spread(column.matches(LABEL), False)
    return found


def any_labelled(texts: list[str]) -> bool:
    joined = " ".join(texts).lower()
    # A single letter is found, or missed, many times faster than a word.
    if not any(all(letter in joined for letter in stem) and stem in joined for stem in _STEMS):
        return False
    return bool(SheetColumn.of_values(list(set(texts))).matches(LABEL).any())


def says_total(text: str) -> bool:
    """Whether a label ends as only that of a total does."""
    return _PLAIN.fullmatch(text) is not None


def summing(amounts: Floats, named: Mask, unnamed: Mask, groups: Sequence[SheetColumn]) -> Mask:
    """(rows,) which of the suspects are sums. `named` ones have the label of a total, and `unnamed`
    ones lack what identifies a row. `groups` are the columns whose levels may have subtotals."""
    amounts, suspects = np.nan_to_num(amounts), named | unnamed
    # A suspect that is no sum is a part of the others' sums, so each reading is tried.
    found = np.zeros(len(amounts), bool)
    for _ in range(2):
        for below in (True, False):
            order = slice(None, None, 1 if below else -1)
            open_ = (suspects & ~found)[order]
            parts = np.where(found, 0.0, amounts)[order]
            found |= _after_their_rows(parts, open_, named[order], found[order])[order]
        found |= _of_levels(amounts, suspects, named, groups) & suspects
    return found


def _agrees(amount: float, total: float, parts: int, named: bool) -> bool:
    if parts < (1 if named else 2) or amount == 0:
        return False
    slack = min(_ROUNDING * abs(amount), 0.5 * parts) if named else 0.0
    return abs(amount - total) <= slack + 1e-9 * abs(amount)


def _after_their_rows(amounts: Floats, suspects: Mask, named: Mask, known: Mask) -> Mask:
    """Each sums the rows since the table's start, or since one of the latest totals."""
    sums, counts = np.cumsum(amounts).tolist(), np.cumsum(~known).tolist()
    found = np.zeros(len(amounts), bool)
    starts, skipped, totals = [(0.0, 0)], 0.0, 0
    for row in np.flatnonzero(suspects | known).tolist():
        if known[row]:
            starts.append((sums[row] - skipped, counts[row] - totals))
            continue
        amount = float(amounts[row])
        upto, parts = sums[row] - amount - skipped, counts[row] - 1 - totals
        if any(
            _agrees(amount, upto - before, parts - earlier, named[row])
            for before, earlier in (*starts[:-100:-1], starts[0])
        ):
            found[row], skipped, totals = True, skipped + amount, totals + 1
            starts.append((upto, parts))
    return found


def _of_levels(amounts: Floats, suspects: Mask, named: Mask, groups: Sequence[SheetColumn]) -> Mask:
    """Each sums all other rows, or those of one level that it names, wherever they stand."""
    found, rows = np.zeros(len(amounts), bool), np.flatnonzero(suspects)
    if len(rows) > _MOST_GROUPS:
        return found
    parts = np.where(suspects, 0.0, amounts)
    whole, count = parts.sum(), len(amounts) - len(rows)
    found[rows] = [_agrees(amounts[row], whole, count, named[row]) for row in rows]
    labels = [" ".join(column.text_at(int(row)) for column in groups).casefold() for row in rows]
    for column in (each for each in groups if len(each.texts) <= _MOST_GROUPS):
        levels, known = [text.casefold() for text in column.texts.to_pylist()], column.codes >= 0
        sums = np.bincount(column.codes[known], parts[known], len(levels))
        sizes = np.bincount(column.codes[known & ~suspects], minlength=len(levels))
        for row, label in zip(rows, labels, strict=True):
            found[row] |= any(
                levels[k] in label and _agrees(amounts[row], sums[k], sizes[k], named[row])
                for k in np.flatnonzero(np.isclose(sums, amounts[row], rtol=2 * _ROUNDING))[:50]
            )
    return found
