"""A tape's columns, each with its type and in its unit."""

import re
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from creditcycle.data import units
from creditcycle.data.periods import Frequency
from creditcycle.data.rating_scales import Scale
from creditcycle.data.readers import date_columns, layout, quantities, values
from creditcycle.data.readers.dates import DAILY
from creditcycle.data.readers.numbers import MISSING
from creditcycle.data.readers.sheet import Sheet
from creditcycle.data.readers.sources import Source
from creditcycle.data.table import Table, one_sheet, table_of, text_of
from creditcycle.data.tapes import fields
from creditcycle.data.tapes.money import AMOUNTS, Money
from creditcycle.data.tapes.options import PortfolioOptions
from creditcycle.data.tapes.subtotals import remove_subtotals
from creditcycle.errors import InputError
from creditcycle.records import Floats

_KNOWN = [alias for aliases in fields.ALIASES.values() for alias in aliases]
_STAGES = {"i": "1", "ii": "2", "iii": "3"}
_DATE = r".*\d[-/. ]+\w+[-/. ,]+\d.*|\d{4}[-/]\d\d?|\d\d?[-/]\d{4}|\pL{3,9}[- ]\d+|.*[Qq]\d.*"
_DATE_AS_NUMBER = r"(19|2[01])\d\d[01]\d([0-3]\d)?|[2-7]\d{4}"


class Tape(NamedTuple):
    table: Table
    unreadable: dict[str, InputError]
    """The `TERMS` that were kept as they are written, and why."""
    currency: str | None = None


def read_tape(source: Source, options: PortfolioOptions) -> Tape:
    sheet = one_sheet(source, options, "portfolio", _KNOWN, _name_columns)
    if "ead" not in sheet.columns:
        return Tape(table_of(sheet, {}, fields.ALIASES), {})
    remove_subtotals(sheet)
    _split_maturity(sheet)
    money = Money(sheet, options)
    readers: dict[str, Callable[[str], Any]] = {
        **dict.fromkeys(fields.TEXTS, partial(text_of, sheet)),
        **dict.fromkeys(("rating", "origination_rating"), partial(_ratings, sheet, options.groups)),
        **dict.fromkeys(AMOUNTS, money.amounts),
        **dict.fromkeys(("pd", "origination_pd"), partial(_pds, sheet)),
        **dict.fromkeys(("effective_rate", "ccf", "prepayment_rate"), partial(_rates, sheet)),
        "count": partial(values.whole_numbers, sheet),
        "maturity": partial(quantities.durations, sheet),
        "maturity_date": partial(_dates, sheet),
        "lgd": partial(values.rates, sheet, probability=False),
        "stage": partial(_stages, sheet),
        "amortisation": partial(text_of, sheet),
        "days_past_due": partial(quantities.durations, sheet, wanted="days"),
        "turnover": money.millions_of_euros,
    }
    columns, unreadable = {}, {}
    for name in sorted(readers.keys() & sheet.columns.keys(), key=_KNOWN.index):
        if name not in fields.TERMS and (name != "maturity_date" or "maturity" not in columns):
            columns[name] = readers[name](name)
            continue
        try:
            with sheet.read_log.apart():
                columns[name] = readers[name](name)
        except InputError as error:
            unreadable[name] = error
            message = f"{name} cannot be read, and whatever needs it will be refused."
            sheet.read_log.warn("column_unreadable", f"{message} {error.problems[0].cause}")
    _warn_of_remarks(sheet, columns.keys() - {*fields.TEXTS, "stage", "amortisation"})
    return Tape(table_of(sheet, columns, fields.ALIASES), unreadable, money.currency)


def _name_columns(sheet: Sheet) -> None:
    sheet.apply_options()
    named = [header for header in sheet.columns if fields.field_of(header)]
    for header in sorted(named, key=fields.preference):
        name = fields.field_of(header) or ""
        if name not in sheet.columns and header not in sheet.options.columns:
            sheet.rename(header, name)


def _split_maturity(sheet: Sheet) -> None:
    """Its dates move to `maturity_date`, since only a model knows what day it is."""
    column = sheet.columns.get("maturity")
    if column is None or "maturity_date" in sheet.columns:
        return
    column = column.without(column.among(MISSING))
    dated = column.matches(_DATE) & ~column.matches(r".*\d ?[A-Za-z]+\.?")
    said = sheet.headers["maturity"]
    all_dates = "date" in units.words(said) or column.matches(_DATE_AS_NUMBER).all()
    dated |= all_dates and not values.stated(sheet, "maturity", units.time_in)
    if dated.any():
        sheet.headers["maturity_date"] = said
        sheet.add("maturity_date", column.without(~dated))
        sheet.columns["maturity"] = column.without(dated)
        if dated.all():
            del sheet.columns["maturity"]


def _dates(sheet: Sheet, name: str) -> np.ndarray:
    """A month, a quarter or a year stands for its last day."""
    column = sheet.columns[name]
    column = sheet.columns[name] = column.without(column.among(MISSING))
    if not len(column.texts):
        return np.full(len(column), "NaT", "datetime64[s]")
    dates = date_columns.dates_where_given(sheet, name)
    month_ends = Frequency.MONTHLY.last_days(dates.periods(Frequency.MONTHLY))
    days = np.where(dates.months == DAILY, dates.days, month_ends).astype("datetime64[D]")
    return np.where(column.codes < 0, np.datetime64("NaT", "D"), days).astype("datetime64[s]")


def _ratings(sheet: Sheet, groups: Mapping[str, tuple[str, ...]], name: str) -> Any:
    if not groups:
        return text_of(sheet, name)
    scale, column = Scale(list(groups), groups), values.texts(sheet, name)
    grouped = [scale.named(label) or label for label in column.texts.to_pylist()]
    labels = column.labels(pa.array(grouped, pa.string()))
    return labels.categories.array.take(labels.codes, allow_fill=True)


def _pds(sheet: Sheet, name: str) -> Floats:
    return quantities.yearly(sheet, name, values.rates(sheet, name, probability=True))


def _rates(sheet: Sheet, name: str) -> Floats:
    rates = values.other_rates(sheet, name)
    if name == "ccf":
        return rates
    return quantities.yearly(sheet, name, rates, interest=name == "effective_rate")


def _stages(sheet: Sheet, name: str) -> Floats:
    column = values.texts(sheet, name)
    column = column.without(column.among(MISSING))
    bare = [
        re.sub(r"^(ifrs ?9)?\W*(stage|stufe|bucket|s)?[\W_]*|[.,]0+$", "", text.casefold())
        for text in column.texts[:100].to_pylist()
    ]
    stages = np.full(len(column.texts), np.nan)
    stages[:100] = [
        float(digit) if (digit := _STAGES.get(text, text)) in _STAGES.values() else np.nan
        for text in bare
    ]
    sheet.flag(column.spread(np.isnan(stages), False), name, "It is not 1, 2 or 3.")
    sheet.use(name, "number")
    return column.spread(stages, np.nan)


def _warn_of_remarks(sheet: Sheet, names: set[str]) -> None:
    """What stands in brackets may be a unit that is not known here."""
    for name in sorted(names - {"maturity_date"}):
        header = sheet.headers[name]
        if units.other_words(layout.remarks(header)) and not sheet.unit_option(name):
            message = (
                f"The header {header!r} was read as {name}, without all that its brackets say. "
                "If that is a unit, set it with `units`."
            )
            sheet.read_log.warn("unit_not_understood", message)
