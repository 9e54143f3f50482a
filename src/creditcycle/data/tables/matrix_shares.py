"""Published matrices of transition rates: beside the numbers of issuers, or below the counts."""

from collections.abc import Sequence

import numpy as np

from creditcycle.data.readers import values
from creditcycle.data.readers.column import SheetColumn
from creditcycle.data.readers.sheet import Sheet
from creditcycle.records import Floats

_ROUNDING = 0.015
"""By how much a row of rounded shares may miss 1."""


def remove_repeated_rates(sheet: Sheet, ends: Sequence[str]) -> None:
    """Rows in percent that have the period and the rating of a row of counts."""
    shares = np.any([values.marked_as_share(sheet, name) for name in ends], axis=0)
    period, origin = (sheet.columns[name].codes for name in ("period", "from"))
    keys = period.astype(np.int64) << 32 | origin.astype(np.uint32)
    sheet.remove(shares & np.isin(keys, keys[~shares]), "the counts again, as rates")


def shares_to_counts(sheet: Sheet, ends: Sequence[str], totals: Sequence[str]) -> None:
    """If the `ends` are shares, and one of the columns `totals` has the firms in each row."""
    if not totals or not ends:
        return
    shares = np.nan_to_num(np.column_stack([values.numbers(sheet, name) for name in ends]))
    sheet.read_log.settle()
    sums = shares.sum(axis=1)
    whole = 1.0 if sums.max(initial=0) < 1 + _ROUNDING else 100.0
    complete = np.abs(sums / whole - 1) <= _ROUNDING
    marked = any(values.marked_as_share(sheet, name).any() for name in ends)
    if not (marked or (shares % 1 > 0).any() or (complete | (sums == 0)).all()):
        return
    for name in totals:
        if np.allclose(np.nan_to_num(values.numbers(sheet, name)), sums, 2 * _ROUNDING):
            continue
        firms = values.counts(sheet, name)
        sheet.flag(np.isnan(firms) & (sums > 0), name, "The number of firms is missing.")
        wrong = (sums / whole > 1 + _ROUNDING) | (shares < 0).any(axis=1)
        sheet.flag(wrong, "from", "Its shares are negative, or add up to more than 100%.")
        sheet.read_log.settle()
        wanted = np.round(np.nan_to_num(firms) * np.where(complete, 1, sums / whole))
        for end, counts in zip(ends, _apportioned(shares, wanted).T, strict=True):
            sheet.columns[end] = SheetColumn.of_values(counts.tolist())
        sheet.parsed.clear()
        message = (
            f"The counts are the shares times {name!r}, rounded so that each row keeps its total."
        )
        if (~complete & (sums > 0)).any():
            message += " Where the shares add up to less than 100%, the rest count as withdrawn."
        sheet.read_log.warn("counts_from_shares", message)
        return


def _apportioned(shares: Floats, wanted: Floats) -> Floats:  # (rows, ends), (rows,)
    """Whole numbers, of which those with the largest remainders are rounded up."""
    exact = shares * (wanted / np.maximum(shares.sum(axis=1), 1e-300))[:, None]
    counts = np.floor(exact)
    rank = np.argsort(np.argsort(counts - exact, axis=1, stable=True), axis=1)
    return counts + (rank < (wanted - counts.sum(axis=1))[:, None])
