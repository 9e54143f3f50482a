"""Tidy, immutable tables on one calendar."""

import hashlib
import io
import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import pandas as pd

from creditcycle.errors import Notice
from creditcycle.panel.periods import Frequency
from creditcycle.panel.tidy import PanelOptions, read_tidy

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

    @property
    def first_period(self) -> str:
        return self.frequency.label(min(t["period"].min() for t in self._tables.values()))

    @property
    def last_period(self) -> str:
        return self.frequency.label(max(t["period"].max() for t in self._tables.values()))

    @property
    def report(self) -> dict[str, Any]:
        return {"frequency": str(self.frequency), "files": []}

    @property
    def digest(self) -> str:
        return hashlib.sha256(
            "".join(t.to_csv() for t in self._tables.values()).encode()
        ).hexdigest()

    def table(self, name: str) -> pd.DataFrame:
        rows = self.frame(name)
        return rows.assign(period=rows["period"].map(self.frequency.label))

    def read_scenario(self, sources: Any, options: Any = None) -> pd.DataFrame:
        return read_tidy(sources, self.frequency)

    def updated(self, tables: Mapping[str, Any], options: Any = None) -> "Panel":
        merged = dict(self._tables)
        for name, sources in tables.items():
            new = read_tidy(sources, self.frequency)
            old = merged.get(name, new[:0])
            if name == "lgd":
                rows = pd.concat([old[~old["period"].isin(new["period"])], new])
            else:
                key = [c for c in new if c == "period" or new[c].dtype == "str"]
                rows = pd.concat([old, new]).groupby(key, as_index=False, sort=False).last()
            merged[name] = rows.sort_values("period", kind="stable", ignore_index=True)
        return replace(self, _tables=merged)

    def to_bytes(self) -> bytes:
        tables = {name: rows.to_dict("list") for name, rows in self._tables.items()}
        notices = [asdict(notice) for notice in self.warnings]
        return json.dumps([self.frequency, self.ratings, tables, notices]).encode()

    @classmethod
    def from_bytes(cls, stored: bytes) -> "Panel":
        frequency, ratings, tables, notices = json.load(io.BytesIO(stored))
        frames = {name: pd.DataFrame(columns) for name, columns in tables.items()}
        warnings = tuple(Notice(**notice) for notice in notices)
        return cls(Frequency(frequency), tuple(ratings), frames, warnings=warnings)


def read_panel(tables: Mapping[str, Any], options: Any = None) -> Panel:
    """Read tidy tables into a panel."""
    chosen = PanelOptions.of(options)
    frames = {name: read_tidy(sources, chosen.frequency) for name, sources in tables.items()}
    return Panel(chosen.frequency, chosen.ratings, frames)
