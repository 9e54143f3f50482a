"""A portfolio set against a model: the one step that scores, provisions and losses share."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from creditcycle.data import DEFAULT_STATE, Frequency
from creditcycle.data.attributes import attributes
from creditcycle.data.rows import Checker, in_periods
from creditcycle.data.tapes import fields
from creditcycle.data.tapes import portfolio as portfolios
from creditcycle.data.tapes.portfolio import Portfolio
from creditcycle.data.tapes.terms import read_term
from creditcycle.data.units import SHARES, currency_in, scale_in, share_in, words
from creditcycle.errors import InputError, Notice, Problem, listing
from creditcycle.model import Fitted
from creditcycle.model.cache import cached
from creditcycle.records import Floats, Indices, Mask
from creditcycle.risk.cell_mapping import CellMapping, place, rating_places, rating_reader
from creditcycle.risk.chains import lgd_attributes, pd_attributes

_CREDIT_TABLES = ("transitions", "defaults", "lgd", "edf")
_WOULD_COUNT = ("amortisation", "undrawn", "prepayment_rate", "days_past_due")
"""The terms that a user may expect to change any loss."""
_ALWAYS_READ = ("ead", "count", "maturity", "pd", "lgd", "obligor", "stage")


@dataclass(frozen=True)
class Holdings:
    """Each array has an entry for each of the portfolio's rows."""

    rows: pd.DataFrame
    table: str  # what errors call the rows
    placement: CellMapping  # a loan in default that has no other rating takes the worst
    ead: Floats
    count: Floats
    lgd: Floats  # NaN for the model's
    maturity: Floats  # in periods, perhaps with a part of one; infinite where none is given
    defaulted: Mask  # in stage 3 or rated D
    terms: dict[str, np.ndarray]
    """Those of `fields.TERMS` that were asked for: numbers with NaN where none is given, or places
    with −1, among `AMORTISATIONS`, `ASSET_CLASSES` or the model's levels of `rating`."""
    warnings: tuple[Notice, ...]

    def checker(self) -> Checker:
        return Checker(self.rows, self.table)

    @property
    def amounts(self) -> Floats:
        return self.ead * self.count

    @property
    def at_risk(self) -> Floats:
        """In periods. A loan in default counts as one that defaults in the first."""
        return np.where(self.defaulted, 1.0, self.maturity)

    @cached_property
    def obligor(self) -> Indices:
        """Numbered by their first rows. A facility in default stands apart from its obligor's."""
        named = portfolios.obligor_of(self.rows)
        apart = np.where(self.defaulted, -1 - np.arange(len(named)), named)
        return pd.factorize(apart)[0].astype("i4")


def map_portfolio(
    fitted: Fitted,
    portfolio: Portfolio,
    terms: Collection[str] = (),  # those of `fields.TERMS` that the caller uses
    *,
    needs_lgd: bool = True,
    table: str = "portfolio",
) -> Holdings:
    """Raises an `InputError` that names every bad row."""
    used = [*pd_attributes(fitted), *lgd_attributes(fitted)]
    rows, frequency = _with_names(portfolio.rows, used), fitted.design.frequency
    # A portfolio that was stored before stages were read keeps its losses.
    read = list(dict.fromkeys([*terms, *["stage"] * portfolios.has_terms(portfolio)]))
    read = [name for name in read if name in terms or name not in used]
    portfolios.refuse_unreadable(portfolio, terms)
    warnings = [*portfolio.warnings, *_other_columns(fitted, portfolio, rows, used, terms, table)]

    checker = Checker(rows, table)
    numbers = portfolios.checked_numbers(checker)
    if needs_lgd and "lgd" not in fitted.design.blocks:
        cause = "the model has no LGD block, so each row needs its own lgd"
        checker.flag(~checker.given("lgd"), "lgd", cause)
    # Only the callers that ask for the stage refuse one that is none.
    found = {
        name: _term(fitted, checker if name in terms else Checker(rows, table), name)
        for name in read
    }
    defaulted = _in_default(fitted, checker, found, warnings)
    placement = place(fitted, checker, defaulted)

    years = numbers["maturity"]
    if "maturity_date" in rows and rows["maturity_date"].dtype.kind == "M":
        dated = _years_until(rows["maturity_date"].to_numpy(), frequency, fitted.sample.periods[-1])
        if count := np.sum(np.isnan(years) & ~np.isnan(dated)):
            message = (
                f"{count:,} dates of maturity were counted from the model's today, the end of "
                f"{frequency.label(fitted.sample.periods[-1])}."
            )
            warnings.append(Notice("maturity_from_date", message))
        years = np.where(np.isnan(years), dated, years)
    maturity = in_periods(np.where(np.isnan(years), np.inf, years), frequency.per_year)
    if matured := np.sum((maturity == 0) & ~defaulted):
        message = f"{matured:,} rows have matured by the model's today, and lose nothing."
        warnings.append(Notice("matured", message))
    return Holdings(
        rows=rows,
        table=table,
        placement=placement,
        ead=numbers["ead"],
        count=numbers["count"],
        lgd=numbers["lgd"],
        maturity=maturity,
        defaulted=defaulted,
        terms={name: found[name] for name in terms},
        warnings=(*warnings, *placement.warnings),
    )


def _term(fitted: Fitted, checker: Checker, name: str) -> np.ndarray:
    if name == "origination_rating":
        return rating_places(fitted, checker, name)
    return read_term(checker, name)


def _in_default(
    fitted: Fitted, checker: Checker, terms: dict[str, np.ndarray], warnings: list[Notice]
) -> Mask:
    """It also puts the loans that are rated D in stage 3."""
    codes, labels = checker.labels("rating")
    read = rating_reader(fitted)
    rated = np.array([*(read(label) == DEFAULT_STATE for label in labels), False])[codes]
    stage = terms.get("stage", np.full(len(rated), np.nan))
    if moved := np.sum(rated & (stage < 3)):
        message = f"{moved:,} rows are rated as in default, and were moved to stage 3."
        warnings.append(Notice("stage_moved", message))
    terms["stage"] = stage = np.where(rated, 3.0, stage)
    if count := np.sum(stage == 3):
        message = (
            f"{count:,} rows are in default, in stage 3 or rated {DEFAULT_STATE}. Each loses its "
            "balance times its LGD for certain, whatever its maturity."
        )
        warnings.append(Notice("defaulted", message))
    return np.asarray(stage == 3)


def _years_until(dates: np.ndarray, frequency: Frequency, today: int) -> Floats:
    """From the end of the period `today`, in months of equal length. A past date gives 0."""
    known = ~np.isnat(dates)
    days = np.where(known, dates.astype("datetime64[D]").view(np.int64), 0)
    month = Frequency.MONTHLY.of_days(days)
    start, end = (Frequency.MONTHLY.last_days(each) for each in (month - 1, month))
    months = month - (today + 1) * frequency.months + (days - start) / (end - start)
    return np.where(known, np.maximum(months, 0) / 12, np.nan)


def _with_names(rows: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """A column serves as an attribute of the model if their names differ only in case and
    punctuation, or if the reader gave the attribute's name that of a field."""
    found, moved = {}, []
    for name in (name for name in names if name not in rows):
        others = (each for each in map(str, rows) if each not in (*fields.FIELDS, *names))
        if header := next((each for each in others if words(each) == words(name)), None):
            found[name] = rows[header]
            moved.append(header)
        elif (field := fields.field_of(name)) in rows and not (scale_in(name) or currency_in(name)):
            share = share_in(name)  # the model has the attribute as the header gives it
            found[name] = rows[field] * SHARES[share] if share else rows[field]
    return rows.drop(columns=moved).assign(**found) if found else rows


def _other_columns(
    fitted: Fitted,
    portfolio: Portfolio,
    rows: pd.DataFrame,
    used: list[str],
    terms: Collection[str],
    table: str,
) -> list[Notice]:
    present, warnings = list(map(str, rows)), []
    given = {*present, *["maturity"] * ("maturity_date" in present)}
    absent = [name for name in (*_ALWAYS_READ, *terms, *used) if name not in given]
    if unused := [name for name in present if name not in (*fields.FIELDS, *used)]:
        known = cached(fitted, "attributes", lambda: _attributes(fitted))
        for header in (name for name in unused if name not in known):
            meant = fields.near_miss(header, absent)
            if (twin := fields.spelled_like(header)) in present:  # some rows spell it otherwise
                meant = twin if (rows[header].notna() & rows[twin].isna()).any() else None
            if meant and portfolios.has_terms(portfolio):
                cause = (
                    f"No column is called {header!r}. Did you mean {meant!r}? If so, rename it, as "
                    f'with `columns`: {{"{meant}": "{header}"}}. If not, `ignore` it.'
                )
                problem = Problem(table=table, column=header, cause=cause)
                raise InputError(f"{table}: {cause}", [problem])
        message = (
            f"The columns {listing(unused, 20)} play no part. Those that can are "
            f"{listing(dict.fromkeys([*used, *fields.FIELDS]), 40)}; the option `columns` renames."
        )
        warnings.append(Notice("unused_columns", message))
    if passed := [n for n in _WOULD_COUNT if n in present and n not in (*terms, *used)]:
        message = f"These figures take no account of {listing(passed)}."
        warnings.append(Notice("unused_terms", message))
    return warnings


def _attributes(fitted: Fitted) -> set[str]:
    panel = fitted.panel
    return {
        n for table in panel.tables if table in _CREDIT_TABLES for n in attributes(panel, table)
    }
