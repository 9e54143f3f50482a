"""Tidy, immutable tables on one calendar."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import pandas as pd

from creditcycle.errors import Notice
from creditcycle.panel.periods import Frequency

DEFAULT_STATE = "D"

_OWN_COLUMNS = {
    "transitions": ("period", "from", "to", "count"),
    "defaults": ("period", "exposures", "defaults"),
    "lgd": ("period", "lgd", "id"),
    "edf": ("period", "edf"),
}


@dataclass(frozen=True, eq=False)
class Panel:
    """A bank's data, checked and tidy.

    In `_tables`, `period` is an integer (see `Frequency`) and rows are sorted by it. Text columns
    have pandas' `str` type and all others are numbers. Only `macro` has missing values, and no
    table is empty.
    """

    frequency: Frequency
    ratings: tuple[str, ...]
    """The scale, best first, without the default state."""
    _tables: Mapping[str, pd.DataFrame]
    edf_years: float = 1.0
    """The horizon of the EDFs."""
    warnings: tuple[Notice, ...] = ()

    @property
    def tables(self) -> tuple[str, ...]:
        return tuple(self._tables)

    @property
    def counted_from_ratings(self) -> frozenset[str]:
        """The tables that were counted from a rating history."""
        return frozenset()

    def frame(self, table: str) -> pd.DataFrame:
        """A table for computing, with integer periods."""
        return self._tables[table].copy(deep=False)

    def attributes(self, table: str) -> tuple[str, ...]:
        """The columns that describe a cell of a credit table: `firm` is one, `from` is not."""
        return tuple(c for c in self._tables[table].columns if c not in _OWN_COLUMNS[table])

    def until(self, period: int) -> "Panel":
        """The panel as it was known at the end of `period`."""
        known = {name: rows[rows["period"] <= period] for name, rows in self._tables.items()}
        return replace(self, _tables={name: rows for name, rows in known.items() if len(rows)})
