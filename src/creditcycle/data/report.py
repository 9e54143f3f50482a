"""What was understood of the files: the answer to an upload and to a dry run."""

from typing import Literal

from creditcycle.data.options import Series
from creditcycle.data.periods import Frequency
from creditcycle.records import Record


class RowsReport(Record):
    """Rows that were dropped or changed for one reason."""

    reason: str
    count: int
    first_rows: tuple[int, ...]
    """Up to ten of them. Rows count from 1, below the header."""


class ColumnReport(Record):
    header: str
    used_as: str | None = None
    """Its name in the tidy table, or null if it was not used."""
    type: Literal["date", "number", "text"] | None = None
    unit: str | None = None


class FileReport(Record):
    table: str
    file: str
    format: str
    encoding: str | None = None
    separator: str | None = None
    sheet: str | None = None
    header_row: int | None = None
    layout: str = "long"
    decimal: str | None = None
    day_first: bool | None = None
    frequency: str | None = None
    """The spacing of its dates."""
    columns: tuple[ColumnReport, ...]
    rows_read: int
    rows_used: int
    dropped: tuple[RowsReport, ...]
    changed: tuple[RowsReport, ...]


class TableReport(Record):
    table: str
    rows: int
    first_period: str
    last_period: str
    columns: tuple[str, ...]
    counted_from: str | None = None


class ChangeReport(Record):
    """What an update did to one table. For `macro` it counts values, elsewhere rows."""

    table: str
    added: int
    replaced: int
    removed: int


class Report(Record):
    frequency: Frequency
    ratings: tuple[str, ...]
    files: tuple[FileReport, ...]
    tables: tuple[TableReport, ...]
    series: dict[str, Series]
    """The recipe of each macro series that is not taken as it stands."""
    rating_labels: dict[str, str]
    """Each label in the files that was read as another, and that rating."""
    counting: dict[str, int]
    """How often each rule for counting a rating history applied."""
    changes: tuple[ChangeReport, ...]
