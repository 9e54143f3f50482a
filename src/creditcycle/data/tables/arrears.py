"""Loan-by-month histories, whose ratings are bands of days past due."""

import re
from itertools import pairwise

import numpy as np
import pandas as pd

from creditcycle.data.builder import PanelBuilder, Sheets
from creditcycle.data.options import DEFAULT_STATE, PanelOptions
from creditcycle.data.readers import quantities, values
from creditcycle.data.readers.column import SheetColumn
from creditcycle.data.readers.sheet import Sheet
from creditcycle.data.tables.cells import table_refusal
from creditcycle.data.tapes.fields import field_of

DAYS = "days_past_due"
LOANS = ("loan_id", "loan", "loan_number", "loan_no", "account_id", "account", "facility_id")
"""The usual names of the column that tells its loans apart."""
_USUAL_BANDS = (30, 60, 90)
_BAND = re.compile(r"(>|over |<|under )?=? ?(\d+) ?(?:\+|(?:-|–|to) ?\d+)? ?(?:days|dpd)?")


def claim_days(sheet: Sheet) -> bool:
    found = [name for name in sheet.columns if field_of(name) == DAYS]
    return sheet.claim(DAYS, [*found, "arrears", "delinquency", "days_delinquent"])


def with_bands(options: PanelOptions, sheets: Sheets) -> PanelOptions:
    """With the defaults of a history in days past due written out, so that updates keep them."""
    history = options.history
    if all("rating" in sheet.columns for sheet in sheets.get("ratings", ())):
        return options
    bands = history.bands or _USUAL_BANDS
    names = tuple(
        f"{low}-{high - 1}" if high - low > 1 else str(low) for low, high in pairwise((0, *bands))
    )
    if options.ratings and len(options.ratings) != len(names):
        cause = (
            f"`ratings` must name the {len(names)} bands before default. `history.bands` sets them."
        )
        raise table_refusal("ratings", cause)
    usual = {"probation": history.probation or 0, "snapshots": history.snapshots is not False}
    history = history.model_copy(update={"bands": bands, **usual})
    return options.model_copy(update={"ratings": options.ratings or names, "history": history})


def bands_of(builder: PanelBuilder, sheet: Sheet) -> pd.Categorical:
    """(rows,) the rating or D, or none where the days are missing."""
    history = builder.options.history
    if not history.bands:
        raise sheet.read_log.refusal("The panel's history has ratings, not days past due.")
    _read_bands_as_days(sheet)
    days = np.round(quantities.durations(sheet, DAYS, "days"))
    if not builder.is_update:
        message = (
            f"A loan defaults at {history.bands[-1]} days past due, and is cured after "
            f"{history.probation} months below that. `history.bands` and `history.probation` set "
            "others."
        )
        sheet.read_log.warn("bands_assumed", message)
    codes = np.where(np.isnan(days), -1, np.searchsorted(history.bands, days, side="right"))
    return pd.Categorical.from_codes(
        codes, pd.Index([*builder.scale.ratings, DEFAULT_STATE], "str")
    )


def _read_bands_as_days(sheet: Sheet) -> None:
    """`Current`, `30-59` and `90+` stand for their fewest days."""
    column = sheet.columns[DAYS]
    if values.numeric_share(sheet, DAYS) == 1 or len(column.texts) > 1000:
        return

    def fewest(text: str) -> str:
        if match := _BAND.fullmatch(text.casefold()):
            if match[1] in ("<", "under "):
                return "0"
            return str(int(match[2]) + bool(match[1] and "=" not in text))
        return "0" if text.casefold() in ("current", "performing", "up to date") else text

    days = SheetColumn.of_values([*map(fewest, column.texts.to_pylist()), "", ""])
    sheet.columns[DAYS] = days.take(column.codes)
    sheet.parsed.pop(("numbers", DAYS), None)
