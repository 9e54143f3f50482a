"""The panel's reader, for tables that are not part of a panel, such as portfolios."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from creditcycle.data.options import ReadOptions
from creditcycle.data.readers import values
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
    sheets = open_sheets(source, table, chosen, known, shape)
    if len(sheets) != 1:
        raise InputError(f"{table}: Choose one `sheet`.")
    check_names(chosen, sheets, table)
    (sheet,) = sheets
    sheet.check_unnamed()
    kept = None if chosen.attributes is None else {*roles, *map(sheet.find, chosen.attributes)}
    columns: dict[str, Any] = {}
    for name in sheet.columns:
        if kept is not None and name not in kept:
            continue
        if name in rates:
            columns[name] = values.rates(sheet, name, probability=name == "pd")
        elif name in numbers or (name not in text and values.is_numeric(sheet, name)):
            columns[name] = values.numbers(sheet, name, whole=name == "count")
        else:
            labels = values.texts(sheet, name).labels()
            columns[name] = labels.categories.array.take(labels.codes, allow_fill=True)
    rows = pd.DataFrame(columns, index=pd.Index(sheet.rows, dtype="int64", name="row"))
    if "id" in text and "id" in rows:
        ids, problems = rows["id"].dropna(), sheet.read_log.problems
        problems[:] = [replace(problem, id=ids.get(problem.row)) for problem in problems]
    sheet.read_log.settle()
    return Table(rows, sheet.report(), tuple(notices([sheet.read_log])))
