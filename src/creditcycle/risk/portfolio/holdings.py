"""A portfolio set against a model: each facility's cell, and what the model makes no use of."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from creditcycle.data.portfolio import FIELDS, Portfolio, column, obligor_of
from creditcycle.data.rows import Checker, in_periods
from creditcycle.errors import Notice, listing
from creditcycle.model import Fitted
from creditcycle.records import Floats, Indices
from creditcycle.risk.cell_mapping import CellMapping, place
from creditcycle.risk.chains import lgd_attributes, pd_attributes


@dataclass(frozen=True)
class Holdings:
    """Each array has an entry for each of the portfolio's rows."""

    rows: pd.DataFrame
    placement: CellMapping
    obligor: Indices
    ead: Floats
    count: Floats
    lgd: Floats  # NaN for the model's
    maturity: Floats  # in periods, infinite where none is given; exposed in each one begun
    warnings: tuple[Notice, ...]

    def checker(self) -> Checker:
        return Checker(self.rows, "portfolio")


def map_portfolio(fitted: Fitted, portfolio: Portfolio) -> Holdings:
    used = [*pd_attributes(fitted), *lgd_attributes(fitted)]
    rows = _with_names(portfolio.rows, used)
    checker, lgd = Checker(rows, "portfolio"), column(rows, "lgd")
    if "lgd" not in fitted.design.blocks:
        checker.flag(np.isnan(lgd), "lgd", "the model has no LGD block, so each row needs an lgd")
    placement = place(fitted, checker)

    warnings = [*portfolio.warnings, *placement.warnings]
    if unused := [name for name in rows if name not in (*FIELDS, *used)]:
        message = (
            f"The portfolio's columns {listing(unused, 20)} play no part in the losses. Those that "
            f"can are {listing(dict.fromkeys([*FIELDS, *used]), 30)}; the option `columns` renames."
        )
        warnings.append(Notice("unused_columns", message))
    years = column(rows, "maturity", np.inf)
    if matured := np.count_nonzero(years == 0):
        message = f"{matured:,} of the portfolio's rows have a maturity of 0, and lose nothing."
        warnings.append(Notice("matured", message))
    return Holdings(
        rows=rows,
        placement=placement,
        obligor=obligor_of(rows),
        ead=column(rows, "ead"),
        count=column(rows, "count", 1),
        lgd=lgd,
        maturity=in_periods(years, fitted.design.frequency.per_year),
        warnings=tuple(warnings),
    )


def _with_names(rows: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """Headers that differ from the model's attributes only in letter case take their names."""
    headers = {header.casefold(): header for header in rows if header not in (*FIELDS, *names)}
    wanted = {name.casefold(): name for name in names if name not in rows}
    return rows.rename(columns={headers[key]: wanted[key] for key in wanted if key in headers})
