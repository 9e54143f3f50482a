"""Answers on the terminal: tables for people, and JSON, CSV or an id for programs.

Only the answer goes to standard output. Warnings go to standard error.
"""

import csv
import json
import math
import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from enum import StrEnum
from typing import Any

import typer

from creditcycle_service.spreadsheets import FORMULA

Rows = Sequence[Mapping[str, Any]]

# A stored name must not move the cursor, recolour the terminal or reverse the text after it.
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_DIGITS = 4
_STYLES: dict[str, dict[str, Any]] = {
    "critical": {"fg": "red", "bold": True},
    "caution": {"fg": "yellow"},
    "info": {"dim": True},
}


class Format(StrEnum):
    TABLE = "table"
    JSON = "json"
    CSV = "csv"
    ID = "id"


def show(
    answer: Mapping[str, Any],
    format: Format,
    *,
    rows: Rows | None = None,
    brief: Rows | None = None,
    before: Iterable[str] = (),
    after: Iterable[str] = (),
    further: Iterable[Rows | None] = (),
) -> None:
    """`rows` are the answer's own by default. People get `brief` instead, if there is one, between
    the lines `before` and `after`, and any `further` tables."""
    from creditcycle_client.answers import flat_rows

    rows = answer.get("rows", []) if rows is None else rows
    if format is Format.JSON:
        print(json.dumps(dict(answer), indent=2))
        return
    if format is Format.CSV:
        _write_csv(flat_rows(rows))
    elif format is Format.ID:
        print(*_ids(answer), sep="\n")
    else:
        say(*before)
        print_table(flat_rows(rows if brief is None else brief))
        for table in filter(None, further):
            say("")
            print_table(table)
        say(*after)
    warn(answer.get("warnings", ()))


def say(*lines: str, err: bool = False) -> None:
    for line in lines:
        typer.echo(_printable(line), err=err)


def warn(warnings: Iterable[Mapping[str, str]]) -> None:
    for warning in warnings:
        severity = warning.get("severity", "caution")  # an older service gives none
        label = typer.style(f"Warning: [{severity}]", **_STYLES[severity])
        typer.echo(f"{label} {_printable(warning['message'])}", err=True)


def print_table(rows: Rows) -> None:
    """Nothing is ever cut or wrapped, so that a figure cannot lose digits to a narrow window."""
    if not rows:
        return
    columns = [_column(name, [row.get(name) for row in rows]) for name in _names(rows)]
    header, *body = ("  ".join(cells).rstrip() for cells in zip(*columns, strict=True))
    typer.echo("\n".join([typer.style(header, bold=True), *body]))


def without_errors(rows: Rows) -> Rows:
    """For tables too wide to read with their standard errors."""
    return [{name: v for name, v in row.items() if not name.endswith("_se")} for row in rows]


def _column(name: str, values: list[Any]) -> list[str]:
    """The header and the cells, padded to one width."""
    known = [value for value in values if value is not None]
    is_numeric = bool(known) and all(type(value) in (int, float) for value in known)
    if is_numeric:
        pattern = _pattern(known)
        cells = ["-" if value is None else _number(value, pattern) for value in values]
    else:
        cells = [_printable(_text(value)) for value in values]
    cells.insert(0, _printable(name.removeprefix("cell.")))
    width = max(map(len, cells))
    return [cell.rjust(width) if is_numeric else cell.ljust(width) for cell in cells]


def _pattern(numbers: list[float]) -> str:
    """As many decimals for all as give the largest four digits and the smallest two."""
    sizes = [math.floor(math.log10(abs(number))) for number in numbers if number]
    wanted = max(_DIGITS - 1 - max(sizes, default=0), min(1 - min(sizes, default=0), 6), 0)
    exact = (n for n in range(wanted) if all(round(number, n) == number for number in numbers))
    return f",.{min(next(exact, wanted), 8)}f"


def _number(value: float, pattern: str) -> str:
    text = format(value, pattern)
    return f"{value:.1e}" if value and not text.strip("-0.") else text


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        return ", ".join(map(_text, value))
    return "-" if value is None else str(value)


def _printable(text: str) -> str:
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], text)


def _names(rows: Rows) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row))


def _ids(answer: Mapping[str, Any]) -> list[str]:
    """Of what was stored, started or asked about; or else of the rows listed."""
    for field in ("id", "job", "model", "panel"):
        if answer.get(field):
            return [answer[field]]
    return [row.get("id") or row["name"] for row in answer.get("rows", ())]


def _write_csv(rows: Rows) -> None:
    def cell(value: Any) -> Any:
        if isinstance(value, list):
            return json.dumps(value)
        return f"'{value}" if isinstance(value, str) and re.match(FORMULA, value) else value

    names, writer = _names(rows), csv.writer(sys.stdout)
    writer.writerow(map(cell, names))
    writer.writerows([cell(row.get(name)) for name in names] for row in rows)
