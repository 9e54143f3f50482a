"""The rows of a tape that are no loans, but sums of loans."""

import numpy as np

from creditcycle.data.readers import quantities, totals
from creditcycle.data.readers.column import SheetColumn
from creditcycle.data.readers.sheet import Sheet
from creditcycle.errors import listing
from creditcycle.records import Mask

_REASON = "the sum of other rows"


def remove_subtotals(sheet: Sheet) -> None:
    texts = [column for column in sheet.columns.values() if _has_words(column)]
    named, unnamed = totals.labelled(texts, len(sheet.rows)), _unidentified(sheet, texts)
    if not (named | unnamed).any():
        return
    found = totals.summing(quantities.amounts(sheet, "ead").values, named, unnamed, texts)
    sheet.read_log.settle()
    doubtful = [
        sheet.rows[row]
        for row in np.flatnonzero(named & ~found)[:100]
        if any(totals.says_total(column.text_at(row)) for column in texts)
    ]
    if doubtful:
        message = (
            f"Row {listing(doubtful)} has the label of a total, but is not the sum of other rows, "
            "so it was kept as a loan. If it is none, remove it."
        )
        sheet.read_log.warn("total_kept", message)
    sheet.drop(found, _REASON)
    sheet.remove(found, _REASON)


def _has_words(column: SheetColumn) -> bool:
    return not column.typed.all() and not column.matches(r"[-+\d.,eE %/]*").all()


def _unidentified(sheet: Sheet, texts: list[SheetColumn]) -> Mask:
    """The rows without the id, or without the labels, that the others have."""
    if "id" not in sheet.columns:
        blank = np.all([column.codes < 0 for column in texts] or [sheet.rows < 0], axis=0)
    else:
        ids = sheet.columns["id"]
        blank, wordy = ids.codes < 0, ids.spread(~ids.matches(r".*\d.*"), False)
        if wordy.sum() < (~blank).sum() / 2:
            blank |= wordy
    return blank & (2 * blank.sum() <= len(blank))
