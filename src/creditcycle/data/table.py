"""The panel's reader, for tables that are not part of a panel, such as portfolios."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
import pyarrow as pa

from creditcycle.data.options import ReadOptions
from creditcycle.data.readers import values
from creditcycle.data.readers.column import SheetColumn
from creditcycle.data.readers.opening import check_names, open_sheets
from creditcycle.data.readers.read_log import notices
from creditcycle.data.readers.sheet import Sheet
from creditcycle.data.readers.sources import Source
from creditcycle.data.report import FileReport
from creditcycle.errors import InputError, Notice


@dataclass(frozen=True)
class Table:
    rows: pd.DataFrame
    """Indexed by the row's number in the file, from 1. Missing values are NaN."""
    report: FileReport
    warnings: tuple[Notice, ...]


def read_table(
    source: Source,
    options: ReadOptions | Mapping[str, Any] | None = None,
    *,
    table: str = "table",
    text: Sequence[str] = (),
    numbers: Sequence[str] = (),
    rates: Sequence[str] = (),
    aliases: Mapping[str, Sequence[str]] | None = None,
) -> Table:
    """Read any file that a panel could be read from.

    Columns named in `text`, `numbers` and `rates` (fractions or percentages) are found in any
    letter case or under their `aliases`, and get that name and type. None is required. The others
    keep their headers, and are numeric if all their values are.
    """
    chosen, usual = ReadOptions.of(options), aliases or {}
    roles = (*text, *numbers, *rates)

    def shape(sheet: Sheet) -> None:
        sheet.apply_options()
        for role in roles:
            sheet.claim(role)
        for role in roles:
            sheet.claim(role, [alias for alias in usual.get(role, ()) if alias not in roles])

    known = [*roles, *(alias for names in usual.values() for alias in names)]
    sheet = one_sheet(source, chosen, table, known, shape)
    columns: dict[str, Any] = {}
    for name in sheet.columns:
        if name in rates:
            columns[name] = values.rates(sheet, name, probability=name == "pd")
        elif name in numbers:
            columns[name] = values.numbers(sheet, name, whole=name == "count")
        elif name in text:
            columns[name] = text_of(sheet, name)
    return table_of(sheet, columns, roles)


def one_sheet(
    source: Source,
    options: ReadOptions,
    table: str,
    known: Collection[str],
    shape: Callable[[Sheet], None],
) -> Sheet:
    sheets = open_sheets(source, table, options, known, shape)
    if len(sheets) != 1:
        raise InputError(f"{table}: Choose one `sheet`.")
    check_names(options, sheets, table)
    sheets[0].check_unnamed()
    return sheets[0]


def text_of(sheet: Sheet, name: str) -> Any:
    return _strings(values.texts(sheet, name))


def _strings(column: SheetColumn) -> Any:
    return pd.array(column.texts.take(pa.array(column.codes, mask=column.codes < 0)), "str")


def table_of(sheet: Sheet, read: Mapping[str, Any], roles: Collection[str]) -> Table:
    """The columns that were `read`, and the others with the type of their values."""
    attributes = sheet.options.attributes
    kept = sheet.columns if attributes is None else {*roles, *map(sheet.find, attributes)}
    columns: dict[str, Any] = {}
    for name in (name for name in sheet.columns if name in kept):
        if name in read:
            columns[name] = read[name]
        elif values.is_numeric(sheet, name):
            columns[name] = values.numbers(sheet, name)
        else:
            sheet.use(name, "text")
            columns[name] = _strings(sheet.columns[name])
    rows = pd.DataFrame(columns, index=pd.Index(sheet.rows, dtype="int64", name="row"))
    if "id" in read and sheet.read_log.problems:
        ids, problems = rows["id"].dropna(), sheet.read_log.problems
        problems[:] = [replace(problem, id=ids.get(problem.row)) for problem in problems]
    sheet.read_log.settle()
    return Table(rows, sheet.report(), tuple(notices([sheet.read_log])))
