"""A stored panel as plain JSON, so that no binary format is ever parsed on a stranger's word."""

from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from creditcycle.data import DEFAULT_STATE, TABLES, Panel, limits, storage
from creditcycle.data.tables.frames import holds_rates, is_text, own_columns
from creditcycle.errors import InputError
from creditcycle.records import Record

_TEXTS = ("str", "category")
_COUNTS = ("count", "exposures", "defaults")


class PlainColumn(Record):
    name: str
    type: Literal["str", "category", "int32", "int64", "float64"]
    levels: list[str] = Field(default_factory=list)
    """For text, `values` are places among these."""
    values: list[Any]
    """Null where missing. A `period` counts from the start of year 0."""


class PlainPanel(Record):
    manifest: dict[str, Any]
    """The calendar, the scale, and how later files are to be read."""
    tables: dict[str, list[PlainColumn]]


def to_plain(panel: Panel) -> dict[str, Any]:
    manifest, frames = storage.unpack(panel.to_bytes())
    tables = {name: [_plain(rows[column]) for column in rows] for name, rows in frames.items()}
    return {"manifest": manifest, "tables": tables}


def _plain(column: pd.Series) -> dict[str, Any]:
    plain: dict[str, Any] = {"name": column.name, "type": str(column.dtype)}
    if is_text(column):
        labels = pd.Categorical(column)
        plain["levels"], column = labels.categories.tolist(), pd.Series(labels.codes)
        missing = column < 0
    else:
        missing = column.isna()
    return plain | {"values": column.astype(object).mask(missing, None).tolist()}


def from_plain(plain: PlainPanel) -> Panel:
    names = plain.manifest["frames"]
    if sorted(names) != sorted(plain.tables) or not set(names) <= {*TABLES, "raw"}:
        raise InputError("its tables are not those that a panel has.")
    frames = {}
    for name in names:
        columns = plain.tables[name]
        limits.check_size(max(len(column.values) for column in columns), len(columns))
        frames[name] = pd.DataFrame({column.name: _column(column) for column in columns})
    panel = Panel.from_bytes(storage.pack(plain.manifest, frames))
    _check(panel)
    return panel


def _column(column: PlainColumn) -> Any:
    allowed = {int, type(None), float if column.type == "float64" else int}
    if not set(map(type, column.values)) <= allowed:
        raise InputError(
            f"the column {column.name[:100]} holds values of another type than its own."
        )
    if column.type not in _TEXTS:
        return np.array(column.values, column.type)
    codes = np.nan_to_num(np.array(column.values, float), nan=-1).astype(np.int64)
    return pd.Categorical.from_codes(codes, pd.Index(column.levels, "str")).astype(column.type)


def _check(panel: Panel) -> None:
    """What the readers would have made sure of."""
    scale = [*panel.ratings, DEFAULT_STATE]
    limits.within(len(panel.ratings), limits.RATINGS, "ratings")
    if len(set(scale)) < len(scale) or not all(isinstance(rating, str) for rating in scale):
        raise InputError("its rating scale is not a list of distinct names.")
    if not 0 < panel.edf_years <= 30:
        raise InputError("the horizon of its EDFs is not from 0 to 30 years.")
    for table in panel.tables:
        if cause := _fault(panel, table):
            raise InputError(f"in the table {table}, {cause}.")
    first, last = map(panel.frequency.parse, (panel.first_period, panel.last_period))
    limits.within(last - first + 1, limits.PERIODS, "periods")
    panel.until(last - 1)  # counts a rating history again, and so tries it


def _fault(panel: Panel, table: str) -> str | None:
    rows = panel.frame(table)
    own = ("period",) if table == "macro" else own_columns(table, rows)
    rates = holds_rates(table, rows)
    texts = [name for name in rows if is_text(rows[name])]
    if rows.empty or any(name not in rows for name in own if name != "id"):
        return "rows or columns are missing"
    if any((name in texts) != (name in ("from", "to", "id")) for name in own if name in rows) or (
        table == "macro" and texts
    ):
        return "a column has the wrong type"
    years = rows["period"] // panel.frequency.per_year
    counts = rows[[name for name in own if name in _COUNTS and not rates]]
    measures = (*_COUNTS, "rate" if rates else "edf")
    key = ["period"] if table == "macro" else [n for n in rows if n not in measures]
    faults = {
        "the periods are not whole, in order and in range": rows["period"].dtype.kind != "i"
        or not rows["period"].is_monotonic_increasing
        or not years.between(limits.FIRST_YEAR, limits.LAST_YEAR).all(),
        "a value is missing": table != "macro" and rows.isna().any(axis=None),
        "a value is too large": (rows.drop(columns=texts).abs() > limits.MAGNITUDE).any(axis=None),
        "a count is not a whole number from 0": ((counts < 0) | (counts % 1 > 0)).any(axis=None),
        "a count is too large": (counts > limits.COUNT).any(axis=None),
        "a row stands twice": table != "lgd" and rows.duplicated(key).any(),
        "there are more defaults than exposures": table == "defaults"
        and not rates
        and (rows["defaults"] > rows["exposures"]).any(),
        "a rate is not from -1 to 1": rates and not rows["rate"].between(-1, 1).all(),
        "an exposure is negative": "exposures" in own and (rows["exposures"] < 0).any(),
        "a rating is not on the scale": table == "transitions"
        and not rows[["from", "to"]].isin([*panel.ratings, DEFAULT_STATE]).all(axis=None),
        "an EDF is not from 0 to 1": table == "edf" and not rows["edf"].between(0, 1).all(),
    }
    return next((cause for cause, found in faults.items() if found), None)
