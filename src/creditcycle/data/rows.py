"""A user's rows as checked columns. Nothing here loops over rows in Python unless one is bad."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import repeat
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.internals import create_dataframe_from_blocks

from creditcycle.data.text import folded
from creditcycle.errors import InputError, LimitError, Problem
from creditcycle.records import Floats, Mask

MAX_FIELDS = 200
_MOST_PROBLEMS = 100


class RowsByColumn:
    """A list of rows that have the same keys, kept as its columns. It arrives in pieces."""

    def __init__(self) -> None:
        self._pieces: dict[str, list[np.ndarray]] = {}

    def __len__(self) -> int:
        return sum(map(len, next(iter(self._pieces.values()), ())))

    def extend(self, columns: dict[str, np.ndarray]) -> bool:
        """False, with nothing added, if these rows have other keys than those before."""
        if self._pieces and self._pieces.keys() != columns.keys():
            return False
        for name, values in columns.items():
            self._pieces.setdefault(name, []).append(values)
        return True

    def columns(self) -> dict[str, np.ndarray]:
        return {name: np.concatenate(pieces) for name, pieces in self._pieces.items()}

    def as_list(self) -> list[Any]:
        rows = zip(*(column.tolist() for column in self.columns().values()), strict=True)
        return [dict(zip(self._pieces, row, strict=True)) for row in rows]


def frame_of(rows: Sequence[dict[str, Any]] | pd.DataFrame) -> pd.DataFrame:
    """A column for every key, with its values as they came."""
    if isinstance(rows, pd.DataFrame):
        return rows
    return frame_from(columns_of(rows), pd.RangeIndex(len(rows)))


def columns_of(rows: Sequence[dict[str, Any]]) -> dict[str, np.ndarray]:
    """An array of objects for every key."""
    first, size = rows[0] if rows else {}, len(rows)
    if len(first) <= MAX_FIELDS and sum(map(len, rows)) == len(first) * size:
        with suppress(KeyError):  # usually every row has the first one's keys
            return {name: np.fromiter(map(itemgetter(name), rows), object, size) for name in first}
    names = [*first, *sorted(set().union(*rows) - first.keys(), key=str)]
    if len(names) > MAX_FIELDS:
        raise LimitError(f"The rows have {len(names):,} fields, over the limit of {MAX_FIELDS}.")
    return {name: np.fromiter(map(dict.get, rows, repeat(name)), object, size) for name in names}


def frame_from(columns: Mapping[str, Any], index: pd.Index, names: Any = object) -> pd.DataFrame:
    """Of arrays as they are, with no copy and no guess at their types. `names` is the type of the
    columns' names. It is several times quicker than pandas' constructor."""
    blocks = [
        (values[None] if isinstance(values, np.ndarray) else values, np.array([place]))
        for place, values in enumerate(columns.values())
    ]
    return create_dataframe_from_blocks(blocks, index, _index(tuple(columns), names).view())


def arrays_of(frame: pd.DataFrame, names: Iterable[str], rows: np.ndarray) -> dict[str, Any]:
    """Copies of some columns at some rows, for `frame_from`. pandas' own selection is slower."""
    return {name: array_of(frame[name]).take(rows) for name in names}


def array_of(column: pd.Series) -> Any:
    """NumPy's array, or else pandas' own, as that of text is."""
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array


@lru_cache(maxsize=64)
def _index(names: tuple[str, ...], dtype: Any) -> pd.Index:
    return pd.Index(list(names), dtype)


def in_periods(years: Floats, per_year: int) -> Floats:
    """Within a thousandth of a period, a maturity is whole: 0.16667 years are two months, not the
    start of a third."""
    periods = years * per_year
    whole = np.round(periods)
    return np.where((periods >= whole - 1e-3) & (periods <= whole + 1e-3), whole, periods)


def numbered(*columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's place among the sorted distinct rows, and one row for each of those."""
    rows = len(columns[0])
    place, count = np.zeros(rows, np.intp), 1
    for values in filter(_varies, columns):
        codes, own = _ranks(values)
        place, count = _ranks(place * own + codes) if count > 1 else (codes, own)
    example = np.full(count, rows - 1)
    if count > 1:
        example[place] = np.arange(rows)
    return place, example


def _varies(values: np.ndarray) -> bool:
    """Often it does not, as when no row gives the column."""
    return not (pd.isna(values) if pd.isna(values[0]) else values == values[0]).all()


def _ranks(values: np.ndarray) -> tuple[np.ndarray, int]:
    """Each value's place among the sorted distinct ones, with NaN last, and how many those are."""
    if values.dtype.kind == "i" and values.max() - (low := values.min()) <= len(values):
        offsets = values - low  # counting beats hashing
        ranks = np.cumsum(np.bincount(offsets) > 0) - 1
        return ranks[offsets], ranks[-1] + 1
    codes, found = pd.factorize(values)
    # A missing value has the code −1, which is the last place here.
    ranks = np.append(np.argsort(np.argsort(found)), len(found))
    return ranks[codes], len(found) + (codes.min() < 0)


class Checker:
    """Reads columns and collects what is wrong with them, so that one answer names it all."""

    def __init__(self, rows: pd.DataFrame, table: str) -> None:
        self.rows, self._table = rows, table
        self._columns: dict[str, np.ndarray] = {}
        self._labels: dict[str, tuple[np.ndarray, list[str]]] = {}
        self._faults: list[tuple[Mask, str, str]] = []

    def given(self, name: str) -> Mask:
        if name not in self.rows:
            return np.zeros(len(self.rows), bool)
        return np.asarray(pd.notna(self.column(name)))

    def column(self, name: str) -> np.ndarray:
        if name not in self._columns:
            self._columns[name] = self.rows[name].to_numpy()
        return self._columns[name]

    def numbers(
        self,
        name: str,
        low: float = -np.inf,
        high: float = np.inf,
        *,
        required: bool | Mask = False,
        default: float = np.nan,
        advice: str = "",  # for a value above `high`
    ) -> Floats:
        """The values, which lie from `low` to `high`, with `default` where missing or bad."""
        if name not in self.rows:
            if required is not False:
                self.flag(required & ~self.given(name), name, "it is missing")
            return np.full(len(self.rows), default)
        values = _floats(self.column(name))
        finite = np.isfinite(values)
        if not finite.all():
            given = self.given(name)
            self.flag(required & ~given, name, "it is missing")
            self.flag(given & ~finite, name, "it is not a number")
        self.flag(finite & (values < low), name, f"it is below {low:g}")
        self.flag(finite & (values > high), name, f"it is above {high:g}. {advice}".rstrip(". "))
        return np.where(finite & (values >= low) & (values <= high), values, default)

    def labels(self, name: str) -> tuple[np.ndarray, list[str]]:
        """Each row's place among the distinct texts, or −1. A whole number is its digits."""
        if name not in self.rows:
            return np.full(len(self.rows), -1), []
        if name not in self._labels:
            column = self.rows[name]
            try:
                values = self.column(name) if column.dtype == object else column.array
                codes, found = pd.factorize(values)
            except TypeError:  # a list or an object among them
                codes, found = pd.factorize(column.map(_text, na_action="ignore").to_numpy())
            self._labels[name] = codes, [_text(value) for value in found.tolist()]
        return self._labels[name]

    def levels(
        self,
        name: str,
        levels: Sequence[str],
        cause: str,
        *,
        required: bool | Mask = False,
        read: Callable[[str], str | None] = lambda label: None,  # the level of any other label
    ) -> np.ndarray:
        """Each row's place among the `levels`, in any letter case, or −1."""
        codes, found = self.labels(name)
        places = {folded(level): k for k, level in enumerate(levels)}
        places |= {level: k for k, level in enumerate(levels)}
        known = (
            places.get(label, places.get(folded(label), places.get(read(label) or "\0", -1)))
            for label in found
        )
        place = np.array([*known, -1])[codes]
        self.flag(required & (codes < 0), name, "it is missing")
        self.flag((codes >= 0) & (place < 0), name, cause)
        return place

    def flag(self, rows: Mask, column: str, cause: str) -> None:
        if rows.any():
            self._faults.append((rows, column, cause))

    def finish(self) -> None:
        """Raise an `InputError` if any row is bad, with the first problems by row and id."""
        if not self._faults:
            return
        found = [
            (int(row), column, cause)
            for rows, column, cause in self._faults
            for row in np.flatnonzero(rows)[:_MOST_PROBLEMS]
        ]
        problems = [
            Problem(
                table=self._table,
                row=int(self.rows.index[row]) if self.rows.index.name == "row" else row + 1,
                id=self._shown("id", row),
                column=column,
                value=self._shown(column, row),
                cause=cause,
            )
            for row, column, cause in sorted(found)[:_MOST_PROBLEMS]
        ]
        first, bad = problems[0], np.any([rows for rows, _, _ in self._faults], axis=0).sum()
        raise InputError(
            f"{self._table}, row {first.row}"
            + (f" (id {first.id})" if first.id else "")
            + f", {first.column}"
            + (f" {first.value!r}" if first.value else "")
            + f": {first.cause}."
            + (f" {bad:,} rows have a problem." if bad > 1 else ""),
            problems,
        )

    def _shown(self, name: str, row: int) -> str | None:
        value = self.rows[name].iloc[row] if name in self.rows else None
        return None if pd.isna(value) is True else _text(value)[:200]


def _text(value: Any) -> str:
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def _floats(values: np.ndarray) -> Floats:
    """NaN for whatever is not a number. True and false are not."""
    if values.dtype.kind in "iuf" or set(map(type, values)) <= {int, float, type(None)}:
        with suppress(OverflowError):
            return values.astype(float)
    return np.asarray([_float(str(value)) for value in values])


def _float(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return np.nan
