"""A panel while it is being read or updated, and what a finished one keeps of its sources."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from pydantic import Field

from creditcycle.data.macro.recipes import RawSeries
from creditcycle.data.options import PanelOptions, ReadOptions, Series
from creditcycle.data.periods import Frequency
from creditcycle.data.rating_scales import Scale
from creditcycle.data.readers.read_log import MOST_PROBLEMS
from creditcycle.data.readers.sheet import Sheet
from creditcycle.errors import Notice
from creditcycle.records import Mask, Record

MODELLED = ("macro", "transitions", "defaults", "lgd", "edf")
SOURCES = ("exposures", "events", "ratings")
TABLES = (*MODELLED, *SOURCES)

Sheets = dict[str, list[Sheet]]
"""By table."""

PLACES_A_SHEET = 2**32
REMOVE = "\tremove"
"""A column of rows that are being read: whether JSON's `null` asks to remove the value.

No header holds a tab, so no attribute has this name.
"""


class PanelMetadata(Record):
    """What an update needs to know of how the panel was made."""

    options: PanelOptions = PanelOptions()
    habits: dict[str, ReadOptions] = Field(default_factory=dict)
    """The conventions found in earlier files, such as the decimal mark, by which later ones are
    read. By a sheet's signature, and by table for the unit of its rates."""
    series: tuple[str, ...] = ()
    recipes: dict[str, Series] = Field(default_factory=dict)
    counted: dict[str, str] = Field(default_factory=dict)
    """For each table that is counted from another, that source."""
    history_end: int | None = None


@dataclass(frozen=True)
class Provenance:
    metadata: PanelMetadata = field(default_factory=PanelMetadata)
    sources: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    """`ratings`, `events` and `exposures`."""
    raw: Mapping[str, RawSeries] = field(default_factory=dict)
    """The inputs of the macro recipes."""


@dataclass
class PanelBuilder:
    """Frames of rows that were read are indexed by place, which leads back to file and row."""

    frequency: Frequency
    scale: Scale
    tables: dict[str, pd.DataFrame]
    """The sources too."""
    raw: dict[str, RawSeries]
    metadata: PanelMetadata
    options: PanelOptions
    """The stored ones, under those of this update."""
    is_update: bool = False
    sheets: list[Sheet] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    rating_labels: dict[str, str] = field(default_factory=dict)
    counting: dict[str, int] = field(default_factory=dict)
    changed_firms: pd.Index | None = None
    """Those whose rating actions an update may have changed, if they are known."""

    def update_metadata(self, **fields: object) -> None:
        self.metadata = self.metadata.model_copy(update=fields)

    def warn(self, code: str, message: str) -> None:
        self.notices.append(Notice(code, message))

    def places(self, sheet: Sheet) -> pd.Index:
        start = self.sheets.index(sheet) * PLACES_A_SHEET
        return pd.RangeIndex(start, start + len(sheet.rows))

    def sheet_at(self, place: int) -> Sheet:
        return self.sheets[place // PLACES_A_SHEET]

    def _by_sheet(self, places: pd.Index | np.ndarray) -> list[tuple[Sheet, Mask]]:
        numbers, positions = np.divmod(np.asarray(places), PLACES_A_SHEET)
        found = []
        for number in np.flatnonzero(np.bincount(numbers)):
            rows = np.zeros(len(self.sheets[number].rows), bool)
            rows[positions[numbers == number]] = True
            found.append((self.sheets[number], rows))
        return found

    def drop(self, places: pd.Index | np.ndarray, reason: str, warn: bool = True) -> None:
        for sheet, rows in self._by_sheet(places):
            sheet.drop(rows, reason, warn)

    def refuse(self, places: pd.Index | np.ndarray, column: str, cause: str) -> None:
        """Raise, if there are any such places."""
        for sheet, rows in self._by_sheet(places):
            sheet.flag(rows, column, cause)
            sheet.read_log.settle()

    def refuse_repeats(
        self, places: np.ndarray, firsts: np.ndarray, column: str, cause: str
    ) -> None:
        """The same for duplicates. `{}` in the cause becomes the row that each repeats."""
        if not len(places):
            return
        sheet = self.sheet_at(places[0])
        sheet.read_log.problem_count += len(places)
        for place, first in zip(places[:MOST_PROBLEMS], firsts, strict=False):
            if self.sheet_at(place) is sheet:
                other = self.sheet_at(first)
                where = "" if other is sheet else f" of {other.read_log.place}"
                earlier = f"row {other.rows[first % PLACES_A_SHEET]}{where}"
                sheet.flag_row(place % PLACES_A_SHEET, column, cause.replace("{}", earlier, 1))
        sheet.read_log.settle()
