"""Rows that need no reading: their fields have their own names, and their numbers are numbers.

Programs send such rows, and taking them as they are is several times quicker.
"""

from typing import Any

import numpy as np
import pandas as pd

from creditcycle.data.readers.totals import any_labelled
from creditcycle.data.rows import RowsByColumn, columns_of, frame_from
from creditcycle.data.tapes import fields

_NUMBERS = frozenset(fields.FIELDS) - {*fields.TEXTS, "amortisation"}
_TO_READ = ("maturity_date", "currency")
_NO_DIGITS = bytes(set(range(256)) - set(b"0123456789\n"))
_JSON_NUMBERS = frozenset({int, float, type(None)})


def plain_rows(given: Any) -> pd.DataFrame | None:
    """Rows or a data frame as a frame, or None if the reader might change it."""
    index = pd.RangeIndex(1, len(given) + 1, name="row")
    if not isinstance(given, pd.DataFrame):
        columns = given.columns() if isinstance(given, RowsByColumn) else columns_of(given)
        numbers = _numbers_among(columns)
        return None if numbers is None else frame_from(columns | numbers, index)
    if any(name not in (None, "row") for name in given.index.names) or not given.columns.is_unique:
        return None
    numbers = _numbers_among({name: column.to_numpy() for name, column in given.items()})
    rows = given.set_axis(given.index if given.index.name else index)
    return None if numbers is None else rows.assign(**numbers)


def _numbers_among(columns: dict[Any, np.ndarray]) -> dict[str, np.ndarray] | None:
    """The columns of objects that are numbers, as floats. None if any column needs the reader."""
    if not all(isinstance(name, str) and name not in _TO_READ for name in columns):
        return None
    if any((fields.field_of(name) or name) not in columns for name in columns):
        return None
    numbers = {}
    for name, values in columns.items():
        if values.dtype.kind in "iufb" and not (name == "id" and pd.isna(values).any()):
            continue
        if name not in _NUMBERS:
            if _may_hold_totals(values, name):
                return None
        elif values.dtype.kind != "O":
            return None
        elif (kinds := set(map(type, values.tolist()))) <= _JSON_NUMBERS:
            numbers[name] = _as_floats(values)
        elif not kinds & {list, dict, bool}:
            return None
    return numbers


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
