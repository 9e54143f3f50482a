"""One table of one file, with its columns named and its rows numbered as its user sees them."""

import hashlib
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from creditcycle.data import limits, units
from creditcycle.data.options import ReadOptions
from creditcycle.data.readers import layout
from creditcycle.data.readers.column import EMPTY, NULL, CellGrid, SheetColumn
from creditcycle.data.readers.read_log import MOST_PROBLEMS, ReadLog
from creditcycle.data.report import ColumnReport, FileReport
from creditcycle.errors import listing
from creditcycle.records import Mask

UNNAMED = "(unnamed)"


class Sheet:
    """Readers name the columns they need, flag bad rows and drop unusable ones.

    Dropping only clears `kept`, so that the arrays that were parsed before stay aligned.
    """

    def __init__(
        self, grid: CellGrid, read_log: ReadLog, options: ReadOptions, known: Collection[str]
    ):
        self.read_log, self.options = read_log, options
        self.remembered = ReadOptions()
        """What settled the doubts about an earlier file with the same `signature`."""
        self.titles: list[str] = []
        self.rate_unit: str | None = None  # of default rates, wherever it was stated
        self.units: dict[str, str] = {}
        self.transformation_codes: dict[str, int] = {}
        headers, columns = self._split(grid, known)
        self.rows = np.arange(1, len(columns[0]) + 1, dtype=np.int32)
        self.kept: Mask = np.ones(len(self.rows), bool)
        self.rows_read = len(self.rows)
        if grid.names is None:
            self._drop_margins(headers, columns)
        self.drop(~layout.filled(columns), "empty", warn=False)
        self.columns: dict[str, SheetColumn] = {}
        self.headers: dict[str, str] = {}
        """The header in the file of each of `columns`."""
        self.uses: dict[str, ColumnReport] = {}
        self.named: set[str] = set()
        """The names in the options that this file has."""
        self.parsed: dict[tuple[str, str], Any] = {}
        self._melted: dict[str, SheetColumn] = {}
        self._name_columns(headers, [column.take(self.kept) for column in columns])
        self.rows, self.kept = self.rows[self.kept], self.kept[self.kept]
        shape = [read_log.table, read_log.found["format"], read_log.found.get("separator", "")]
        self.signature = hashlib.sha256("\n".join([*shape, *headers]).encode()).hexdigest()[:16]
        """Equal for files from the same producer."""

    def _split(
        self, grid: CellGrid, known: Collection[str]
    ) -> tuple[Sequence[str], list[SheetColumn]]:
        if not grid.columns:
            raise self.read_log.refusal("It is empty.")
        if grid.names is not None:
            return grid.names, grid.columns
        row = self.options.header_row or layout.find_header(grid.columns, known) + 1
        if row > len(grid.columns[0]):
            raise self.read_log.refusal(f"It ends before its `header_row`, {row}.")
        self.read_log.found["header_row"] = row
        if row > 1:
            above = layout.lines(grid.columns, slice(max(row - 101, 0), row - 1))
            self.titles = [" ".join(filter(None, line)) for line in above if any(line)]
        if self.titles:
            self.read_log.warn(
                "title_skipped", f"The header is line {row}; those above were skipped."
            )
        headers = [column.text_at(row - 1) for column in grid.columns]
        if row > 1 and len(set(filter(None, headers))) < sum(map(bool, headers)):
            headers = layout.joined([column.text_at(row - 2) for column in grid.columns], headers)
        return headers, [column.take(slice(row, None)) for column in grid.columns]

    def _drop_margins(self, headers: Sequence[str], columns: list[SheetColumn]) -> None:
        occupied = layout.filled(columns)
        top = layout.lines(columns, slice(2))
        if len(top) == 2 and layout.is_row_of_units(*top):
            self.units = dict(zip(headers, top[0], strict=True))
            self.drop(self.rows == 1, "units, not values")
        self.drop(occupied & (self.rows > layout.find_footer(columns)), "a footer")
        repeated = occupied.copy()
        for header, column in zip(headers, columns, strict=True):
            if header and repeated.any():
                repeated &= column.spread(column.among([header]), False)
        self.drop(repeated, "the header again", warn=False)
        first = columns[0]
        self.drop(first.spread(first.matches("# .*"), False), "a comment")

    def _name_columns(self, headers: Sequence[str], columns: list[SheetColumn]) -> None:
        for position, (header, column) in enumerate(zip(headers, columns, strict=True), 1):
            if not header and (column.codes == EMPTY).all():
                continue
            limits.within(len(header), limits.NAME_LENGTH, "characters in a header")
            name = header or f"{UNNAMED} {position}"
            if name in self.columns:
                if header in self.options.ignore:
                    continue
                raise self.read_log.refusal(f"Two columns are called {header!r}.", header)
            self.columns[name], self.headers[name] = column, name
            self.uses[name] = ColumnReport(header=name)

    def apply_options(self) -> None:
        """Filter the rows, and rename, add and leave out columns."""
        options = self.options
        chosen = {new: old for new, header in options.columns.items() if (old := self.find(header))}
        for name, wanted in options.where.items():
            if found := self.find(name) or chosen.get(name):
                self.named.add(name)
                self.keep_where(found, wanted)
        moved = {new: (self.columns[old], self.headers[old]) for new, old in chosen.items()}
        displaced = [self.find(new) for new in chosen]
        for name in filter(None, [*chosen.values(), *displaced, *map(self.find, options.ignore)]):
            self.columns.pop(name, None)
        for name, (column, header) in moved.items():
            self.columns[name], self.headers[name] = column, header
        for name, value in options.constants.items():
            if not self.find(name):
                self.add(name, SheetColumn.constant(value, len(self.rows)))
        for name in (
            *options.text,
            *options.series_by,
            *options.units,
            *(options.attributes or ()),
        ):
            self.find(name)
        if options.missing:
            self.columns = {n: c.without(c.among(options.missing)) for n, c in self.columns.items()}

    def check_unnamed(self) -> None:
        """Values to the right of the header mean that a row's fields have slipped."""
        last = max((k for k, n in enumerate(self.uses) if not n.startswith(UNNAMED)), default=-1)
        cause = (
            "The row has more fields than the header. Does a value hold the separator? "
            "If the column is a remark, `ignore` it."
        )
        for position, name in enumerate(self.uses):
            if name.startswith(UNNAMED) and name in self.columns:
                if position > last and self.read_log.found["format"] == "csv":
                    self.flag(self.columns[name].codes >= 0, name, cause)
                else:
                    self.read_log.warn(
                        "column_ignored", f"Column {position + 1} has no header: left out."
                    )
                del self.columns[name]
        self.read_log.settle()

    def keep_where(self, name: str, wanted: Sequence[str]) -> None:
        column = self.columns[name]
        matching = column.spread(column.among(wanted), "" in wanted)
        if len(self.rows) and not matching.any():
            present = listing(column.texts[:100].to_pylist())
            self.read_log.warn("no_rows", f"No row has {name} {listing(wanted)}, only {present}.")
        self.remove(~matching, f"{name} is not {' or '.join(wanted)}")

    def find(self, name: str) -> str | None:
        """The column of this name, in this or any other letter case."""
        folded = name.strip().casefold()
        alike = (each for each in self.columns if each.casefold() == folded)
        found = name if name in self.columns else next(alike, None)
        if found:
            self.named.add(name)
        return found

    def unit_option(self, name: str) -> str:
        """What `units` says of a column, by its name or its header, now or for an earlier file
        with the same `signature`."""
        names = {name.casefold(), self.headers[name].casefold()}
        general = self.options.unit or self.options.units
        chosen = self.options.units if general else self.remembered.units
        said = (unit for column, unit in chosen.items() if column.casefold() in names)
        return next(said, "")

    def claim(self, role: str, aliases: Iterable[str] = ()) -> bool:
        """Give the name `role` to the column that bears it or the first of its usual names."""
        if role in self.columns:
            return True
        keys = {layout.key(name): name for name in reversed(self.columns)}
        for alias in (role, *aliases):
            if found := self.find(alias) or keys.get(layout.key(alias)):
                self.rename(found, role)
                return True
        return False

    def require(self, role: str, aliases: Iterable[str] = ()) -> None:
        if not self.claim(role, aliases):
            raise self.read_log.refusal(
                f"It has no column `{role}`, only {listing(self.uses, 12)}. Say which it is, with "
                f'`columns`: {{"{role}": "HEADER"}}, or where the header is, with `header_row`.',
                role,
            )

    def rename(self, old: str, new: str) -> None:
        self.columns[new], self.headers[new] = self.columns.pop(old), self.headers[old]

    def add(self, name: str, column: SheetColumn) -> None:
        self.columns[name], self.headers[name] = column, self.headers.get(name, name)

    def use(self, name: str, kind: str, unit: str | None = None, role: str | None = None) -> None:
        header = self.headers[name]
        if header in self.uses:
            fields = {"header": header, "used_as": role or name, "type": kind, "unit": unit}
            self.uses[header] = ColumnReport.model_validate(fields)

    def melt(self, wide: Mapping[str, Sequence[str]], name: str, labels: Sequence[str]) -> None:
        """Stack each list of columns into one, and put their `labels` in the column `name`."""
        stacked = {
            new: SheetColumn.stacked([self._pop_with_unit(n) for n in old])
            for new, old in wide.items()
        }
        present = np.flatnonzero(layout.filled(list(stacked.values())))
        limits.check_size(len(present), len(self.columns) + len(wide) + 1)
        which, row = np.divmod(present, max(len(self.rows), 1))
        self._take(row)
        for new, old in wide.items():
            for each in old:
                self.use(each, "number", role=each if name == "series" else new)
            self._melted[new] = SheetColumn.of_values([self.headers[each] for each in old]).take(
                which
            )
        for new, column in stacked.items():
            self.add(new, column.take(present))
        self.add(name, SheetColumn.of_values(labels).take(which))
        self.read_log.found["layout"] = "wide"

    def _pop_with_unit(self, name: str) -> SheetColumn:
        """Once stacked, its cells must carry the unit that their header gave them."""
        header = self.headers[name]
        said = f"{self.unit_option(name)} {layout.remarks(header)} {self.units.get(header, '')}"
        column, unit = self.columns.pop(name), units.share_in(said)
        return column.with_formats(pa.repeat(unit, len(column.texts))) if unit else column

    def remove(self, rows: Mask, reason: str) -> None:
        """Drop rows so that nothing of them is parsed."""
        self.drop(rows, reason, warn=False)
        if rows.any():
            self._take(np.flatnonzero(~rows))

    def _take(self, rows: np.ndarray) -> None:
        self.columns = {name: column.take(rows) for name, column in self.columns.items()}
        self.rows, self.kept, self.parsed = self.rows[rows], self.kept[rows], {}
        self._melted = {name: headers.take(rows) for name, headers in self._melted.items()}

    def drop(self, rows: Mask, reason: str, warn: bool = True) -> None:
        self.read_log.record("dropped", self.rows[rows & self.kept], reason, warn)
        self.kept = self.kept & ~rows

    def change(self, rows: Mask, reason: str, warn: bool = True) -> None:
        self.read_log.record("changed", self.rows[rows & self.kept], reason, warn)

    def flag(self, rows: Mask, name: str, cause: str) -> None:
        """Mark rows as wrong in a column. `ReadLog.settle` then refuses the file."""
        wrong = np.flatnonzero(rows & self.kept)
        self.read_log.problem_count += len(wrong)
        for position in wrong[:MOST_PROBLEMS]:
            self.flag_row(position, name, cause)

    def flag_row(self, position: int, name: str, cause: str) -> None:
        header = self.headers.get(name, name)
        if name in self._melted:
            header = self._melted[name].text_at(position)
        value = self.columns[name].text_at(position) if name in self.columns else None
        self.read_log.flag(int(self.rows[position]), header, value, cause)

    def nulls(self, *names: str) -> Mask:
        """(rows,) where JSON has `null` in one of these columns."""
        found = np.zeros(len(self.rows), bool)
        for name in set(names) & set(self.columns):
            found |= self.columns[name].codes == NULL
        return found

    def report(self) -> FileReport:
        read_log = self.read_log
        return FileReport(
            table=read_log.table,
            file=read_log.file,
            columns=tuple(self.uses.values()),
            rows_read=self.rows_read,
            rows_used=int(np.count_nonzero(np.bincount(self.rows[self.kept]))),
            dropped=tuple(read_log.dropped.values()),
            changed=tuple(read_log.changed.values()),
            **read_log.found,
        )
