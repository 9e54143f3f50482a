"""Rows that need no reading: their fields have their own names, and their numbers are numbers.

Programs send such rows, and taking them as they are is several times quicker.
"""

from typing import Any

import numpy as np
import pandas as pd

from creditcycle.data.readers.totals import any_labelled
from creditcycle.data.rows import frame_of
from creditcycle.data.tapes import fields

_NUMBERS = frozenset(fields.FIELDS) - {*fields.TEXTS, "amortisation"}
_TO_READ = ("maturity_date", "currency")
_NO_DIGITS = bytes(set(range(256)) - set(b"0123456789\n"))
_JSON_NUMBERS = frozenset({int, float, type(None)})


def plain_rows(given: Any) -> pd.DataFrame | None:
    """A list of dicts or a data frame as a frame, or None if the reader might change it."""
    rows = frame_of(given)
    if any(name not in (None, "row") for name in rows.index.names) or not rows.columns.is_unique:
        return None
    names = rows.columns.tolist()
    if not all(isinstance(name, str) and name not in _TO_READ for name in names):
        return None
    if any((fields.field_of(name) or name) not in names for name in names):
        return None
    numbers = pd.RangeIndex(1, len(rows) + 1, name="row")
    rows = rows.set_axis(rows.index if rows.index.name else numbers)
    for name in names:
        values = rows[name].to_numpy()
        if values.dtype.kind in "iufb" and not (name == "id" and pd.isna(values).any()):
            continue
        if name not in _NUMBERS:
            if _may_hold_totals(values, name):
                return None
        elif values.dtype.kind != "O":
            return None
        elif (kinds := set(map(type, values))) <= _JSON_NUMBERS:
            rows[name] = _as_floats(values)
        elif not kinds & {list, dict, bool}:
            return None
    return rows


def _as_floats(values: np.ndarray) -> np.ndarray:
    try:
        return values.astype(float)
    except OverflowError:
        return values


def _may_hold_totals(values: np.ndarray, name: str) -> bool:
    try:
        texts = values.tolist()
        return any_labelled(texts) or (name == "id" and _some_lack_digits(texts))
    except TypeError:
        if name == "id" and pd.isna(values[1:]).any():
            return True
        return any_labelled([value for value in values.tolist() if isinstance(value, str)])


def _some_lack_digits(ids: list[str]) -> bool:
    digits = "\n".join(["", *ids, ""]).encode(errors="replace").translate(None, _NO_DIGITS)
    return b"\n\n" in digits and bool(digits.strip())
