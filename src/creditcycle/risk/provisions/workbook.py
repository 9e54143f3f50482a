"""A provision run as a workbook, whose totals and worked examples are live formulas."""

import io
from collections.abc import Iterable, Mapping
from itertools import chain
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from xlsxwriter import Workbook
from xlsxwriter.utility import xl_col_to_name

from creditcycle.lineage import lineage
from creditcycle.risk.provisions.explanations import CAUSES, METHOD, RULES

if TYPE_CHECKING:
    from creditcycle.risk.provisions.record import ProvisionRun

MOST_LOANS = 10_000
"""The sheet of loans has the largest provisions, and the rest in one row a segment and stage."""
_MONEY = ("drawn", "undrawn", "ead", "ecl", "change", "exposure", "loss", "difference")
_SUMMED = ("loans", "drawn", "undrawn", "ead", "ecl", "ead_before", "ecl_before", "change")


class _Formula(NamedTuple):
    text: str
    value: float  # for readers that do not calculate


class _Sheet:
    """Written from top to bottom. Only a `_Formula` becomes one: any text stays text."""

    def __init__(self, book: Workbook, name: str, widths: Iterable[int] = ()) -> None:
        self._sheet, self.row = book.add_worksheet(name), 1  # the next, as a formula counts
        self._bold = book.add_format({"bold": True})
        self._money = book.add_format({"num_format": "#,##0.00"})
        self._sheet.set_column(0, 40, 18)
        for column, width in enumerate(widths):
            self._sheet.set_column(column, column, width)

    def line(self, *values: Any, formats: Iterable[Any] = ()) -> None:
        styles = chain(formats, [None] * len(values))
        for column, (value, style) in enumerate(zip(values, styles, strict=False)):
            place = (self.row - 1, column)
            if isinstance(value, _Formula):
                self._sheet.write_formula(*place, value.text, style, value.value)
            elif isinstance(value, str | bool):
                self._sheet.write_string(*place, str(value), style)
            elif not pd.isna(value) and np.isfinite(value):
                self._sheet.write_number(*place, value, style)
        self.row += 1

    def heading(self, *names: str) -> None:
        self.line(*names, formats=[self._bold] * len(names))

    def figure(self, name: str, value: float | _Formula, *notes: str) -> None:
        self.line(name, value, *notes, formats=[None, self._money])

    def table(self, frame: pd.DataFrame, *, total: bool = False) -> None:
        self.heading(*frame)
        first = self.row
        formats = [self._money if name.startswith(_MONEY) else None for name in frame]
        for values in frame.itertuples(index=False, name=None):
            self.line(*values, formats=formats)
        if total:
            sums = [
                _Formula(f"=SUM({_cells(frame, name, first)})", frame[name].sum())
                if name in _SUMMED
                else None
                for name in frame.columns[1:]
            ]
            self.line("Total", *sums, formats=[self._bold, *formats[1:]])
        self.row += 1


def _cells(frame: pd.DataFrame, name: str, first: int) -> str:
    """Of a column of a table whose values begin in the row `first`."""
    letter = xl_col_to_name(list(frame).index(name))
    return f"{letter}{first}:{letter}{first + len(frame) - 1}"


def workbook(run: "ProvisionRun", references: Mapping[str, str | int | None]) -> bytes:
    stored, loans = io.BytesIO(), _listed(run.loans)
    with Workbook(stored, {"in_memory": True}) as book:
        _summary(_Sheet(book, "Summary", (44, 66)), run, references, loans)
        totals = _Sheet(book, "Totals")
        for table in (run.rows, run.details["stages"], run.details["segments"]):
            totals.table(table, total=True)
        _staging(_Sheet(book, "Staging"), run)
        _scenarios(_Sheet(book, "Scenarios"), run)
        if run.details["movement"] is not None:
            _movement(_Sheet(book, "Movement", (28,)), run)
            _Sheet(book, "Stage matrix").table(_matrix(run.details["stage_matrix"]), total=True)
        _workings(_Sheet(book, "Workings", (28,)), run)
        _Sheet(book, "Loans").table(loans)
        _Sheet(book, "Parameters", (44,)).table(run.model.parameters)
        warnings = [(each.severity, each.code, each.message) for each in run.warnings]
        table = pd.DataFrame(warnings, columns=["severity", "code", "message"])
        _Sheet(book, "Warnings", (10, 28, 160)).table(table)
        table = pd.DataFrame(METHOD.items(), columns=["subject", "method"])
        _Sheet(book, "Method", (24, 200)).table(table)
    return stored.getvalue()


def _listed(loans: pd.DataFrame) -> pd.DataFrame:
    if len(loans) <= MOST_LOANS:
        return loans
    largest = loans["ecl"].nlargest(MOST_LOANS).index
    summed = [name for name in loans if name in _SUMMED or name.startswith("ecl")]
    rest = loans[["segment", "stage", *summed]].drop(index=largest)
    others = rest.groupby(["segment", "stage"], dropna=False).sum().reset_index()
    return pd.concat([loans.loc[largest], others.assign(id="all others")], ignore_index=True)


def _summary(
    sheet: _Sheet, run: "ProvisionRun", references: Mapping[str, Any], loans: pd.DataFrame
) -> None:
    details, total = run.details, run.details["total"]
    sheet.heading("Provision run")
    record = {name: each for name, each in references.items() if each is not None}
    for name in ("last_period", "standard", "paths", "parameters", "portfolio_hash"):
        record[name] = details[name]
    record |= lineage(run.model.panel.digest, run.model.spec.model_dump_json(by_alias=True))
    for name, value in (record | {"seed": details["seed"]}).items():
        sheet.line(name, str(value))  # a spreadsheet's numbers would round a large seed
    sheet.line()
    sheet.heading("Result")
    sheet.line("Loans", total["loans"])
    if run.portfolio.currency:
        sheet.line("Currency", run.portfolio.currency)
    sheet.figure("Exposure at default", total["ead"])
    provision = sheet.row
    sheet.figure("Provision", total["ecl"])
    sheet.figure("Its standard error from simulation", total["ecl_se"])
    sheet.line("Warnings", len(run.warnings))
    sheet.line()
    sheet.heading("Checks: the provision less each of these, which must be 0")
    count = len(details["scenarios"]) + 1
    weighted = sum(each["weight"] * each["ecl"] for each in details["scenarios"])
    checks = {
        "The loans": (f"SUM(Loans!{_cells(loans, 'ecl', 2)})", loans["ecl"].sum()),
        "The totals": (f"SUM(Totals!{_cells(run.rows, 'ecl', 2)})", run.rows["ecl"].sum()),
        "The weighted scenarios": (
            f"SUMPRODUCT(Scenarios!B2:B{count},Scenarios!C2:C{count})",
            weighted,
        ),
    }
    if details["movement"] is not None:
        closing = details["opening"]["ecl"] + details["movement"]["change"].sum()
        checks["The opening and the movement"] = (f"SUM(Movement!B2:B{len(CAUSES) + 2})", closing)
    for name, (text, value) in checks.items():
        difference = round(total["ecl"] - value, 2)
        sheet.figure(name, _Formula(f"=ROUND(B{provision}-{text},2)", difference))


def _staging(sheet: _Sheet, run: "ProvisionRun") -> None:
    rules, table = run.details["staging"], run.details["rules"]
    meanings = [RULES[rule].format(**rules) for rule in table["rule"]]
    sheet.table(table.assign(meaning=meanings), total=True)
    sheet.heading("setting", "value")
    for name, value in rules.items():
        sheet.line(name, "not used" if value is None else value)


def _scenarios(sheet: _Sheet, run: "ProvisionRun") -> None:
    sheet.table(pd.DataFrame(run.details["scenarios"])[["name", "weight", "ecl", "ecl_se"]])
    sheet.table(run.details["by_scenario"])
    for view in run.request.scenarios:
        sheet.heading(view.name or "")
        if view.start:
            sheet.line("start", view.start.model_dump_json(exclude_none=True))
        if view.scenario is None:
            sheet.line("The model's own forecast")
        else:
            labels = view.scenario["period"].map(run.model.panel.frequency.label)
            sheet.table(view.scenario.assign(period=labels))


def _movement(sheet: _Sheet, run: "ProvisionRun") -> None:
    opening, changes = run.details["opening"], run.details["movement"]
    sheet.heading("cause", "change", "meaning")
    sheet.figure(f"Opening, {opening['last_period']}", opening["ecl"])
    for cause, change in changes.itertuples(index=False):
        sheet.figure(cause, change, CAUSES[cause])
    closing = _Formula(f"=SUM(B2:B{sheet.row - 1})", opening["ecl"] + changes["change"].sum())
    sheet.figure(f"Closing, {run.model.last_period}", closing)
    sheet.line()
    sheet.table(run.details["movement_by_segment"], total=True)


def _matrix(moves: pd.DataFrame) -> pd.DataFrame:
    named = {name: "stage " + moves[name].astype("str") for name in ("from", "to")}
    return moves.assign(**named).fillna({"from": "new", "to": "repaid"})


def _workings(sheet: _Sheet, run: "ProvisionRun") -> None:
    ecl = run.loans["ecl"]
    for place, rows in run.workings.groupby("row", sort=False):
        table, first = rows.drop(columns="row"), sheet.row + 1
        left, right = (xl_col_to_name(list(table).index(n)) for n in ("exposure", "discount"))
        products = [
            _Formula(f"=PRODUCT({left}{row}:{right}{row})", loss)
            for row, loss in enumerate(table["loss"], first)
        ]
        sheet.table(table.assign(loss=pd.Series(products, table.index, object)))
        total = _Formula(f"=SUM({_cells(table, 'loss', first)})", table["loss"].sum())
        sheet.figure("The sum of the periods", total)
        sheet.figure("The loan's provision", ecl[place])
        sheet.line()
