"""Columns of remarks, which would otherwise sort the firms into cells."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from creditcycle.data.readers import values
from creditcycle.data.readers.layout import key
from creditcycle.data.readers.sheet import Sheet

_REMARKS = re.compile(
    r"remark|comment|^(foot)?notes?$|notes$|^memo|explanation|annotation|freetext|bemerkung|"
    r"anmerkung|kommentar|observaci|remarque"
)
_SENTENCE = r"(?:\S+ ){3,}\S+"
_KEYS = ("period", "from", "to", "firm")


def without_free_text(sheet: Sheet, names: Sequence[str], like: pd.DataFrame | None) -> list[str]:
    """The attributes among the `names`. A column that an option names or the table has is one."""
    options = sheet.options
    asked = {*options.columns, *options.constants, *map(sheet.find, options.text), "rating", *_KEYS}
    kept = list(names)
    for name in names if options.attributes is None else ():
        if name in asked or (like is not None and name in like) or values.is_numeric(sheet, name):
            continue
        column = sheet.columns[name]
        named, counted = _REMARKS.search(key(name)), sheet.read_log.table not in ("lgd", "events")
        empty = np.mean(column.codes < 0)
        wordy = column.matches(_SENTENCE).mean() > 0.5
        if counted and (named or empty or wordy):
            needed, changes = _role(sheet, name, kept)
            is_free = not needed and bool(named or (changes and (wordy or empty > 0.5)))
        else:
            needed, changes = True, False
            own_texts = len(column.texts) > max(np.sum(column.codes >= 0) / 2, 5)
            is_free = bool(named or (wordy and own_texts))
        if is_free:
            kept.remove(name)
            message = f"{name!r} is free text, and was left out. To keep it, list it under `text`."
            sheet.read_log.warn("column_ignored", message)
        elif changes and not needed:
            message = f"{name!r} is an attribute, so it may drive the risk. If not, `ignore` it."
            sheet.read_log.warn("possible_free_text", message)
    return kept


def _role(sheet: Sheet, name: str, names: Sequence[str]) -> tuple[bool, bool]:
    """Whether it takes the column to tell rows apart, and whether it changes within a cell."""
    labels = [n for n in names if n not in _KEYS and not values.is_numeric(sheet, n)]
    labels += [n for n in _KEYS if n in sheet.columns]
    codes = pd.DataFrame({n: sheet.columns[n].codes for n in labels})
    others = [n for n in labels if n != name]
    cell = [n for n in others if n != "period"]

    def kinds(columns: list[str]) -> int:
        return len(codes.drop_duplicates(columns)) if columns else 1

    return kinds([*others, name]) > kinds(others), kinds([*cell, name]) > kinds(cell)
