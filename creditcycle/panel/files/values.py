"""A sheet's columns as numbers, rates, dates and labels. What is ambiguous is refused."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from creditcycle.panel import limits
from creditcycle.panel.files import dates as spellings
from creditcycle.panel.files.column import Column
from creditcycle.panel.files.dates import Dates, Moment
from creditcycle.panel.files.numbers import MISSING, Numerals, decimal_shown
from creditcycle.panel.files.sheet import Sheet
from creditcycle.panel.periods import Frequency
from creditcycle.records import Floats

_DIVISORS = {"fraction": 1, "percent": 100, "basis_points": 10_000}
_SAMPLE = 2_000


def _numerals(sheet: Sheet, name: str) -> tuple[Column, Numerals]:
    if ("numbers", name) not in sheet.parsed:
        column = sheet.columns[name]
        column = column.without(column.among(MISSING))
        sheet.parsed["numbers", name] = column, Numerals.of(column)
    parsed: tuple[Column, Numerals] = sheet.parsed["numbers", name]
    return parsed


def numeric_share(sheet: Sheet, name: str) -> float:
    """The share of a column's distinct values that are numbers, or NaN if it has none."""
    column = sheet.columns[name]
    if len(column.texts) and column.matches(r"-?\d+\.?\d*").all():
        return 1.0
    readable = _numerals(sheet, name)[1].readable
    return float(readable.mean()) if len(readable) else np.nan


def is_numeric(sheet: Sheet, name: str) -> bool:
    """Whether all its values are numbers, not codes such as 007, and no option calls it text."""
    if name in map(sheet.find, sheet.options.text):
        return False
    return numeric_share(sheet, name) == 1 and not sheet.columns[name].matches(r"0\d+").any()


def numbers(sheet: Sheet, name: str, whole: bool = False) -> Floats:
    """(rows,) NaN where missing. `whole` says that they are counts: 1,234 is no fraction."""
    column, numerals = _numerals(sheet, name)
    decimal = _decimal(sheet, name, whole)
    values = numerals.under(decimal)
    other_mark = f"This is not a number with the decimal mark {decimal!r}, as the others are."
    unreadable = "This is not a number. If it marks a missing value, list it under `missing`."
    sheet.flag(column.spread(~numerals.readable, False), name, unreadable)
    sheet.flag(column.spread(numerals.readable & np.isnan(values), False), name, other_mark)
    huge = np.abs(values) > limits.MAGNITUDE
    sheet.flag(column.spread(huge, False), name, f"This is past the limit of {limits.MAGNITUDE:g}.")
    sheet.use(name, "number", "percent" if numerals.percent.any() else None)
    return column.spread(np.where(huge, np.nan, values) + 0.0, np.nan)


def _decimal(sheet: Sheet, name: str, whole: bool) -> str:
    column, numerals = _numerals(sheet, name)
    found = sheet.ledger.found
    decimal = sheet.options.decimal or decimal_shown([numerals])
    if decimal is None and not numerals.ambiguous.any():
        return "."
    if decimal is None:
        samples = (c.take(slice(_SAMPLE)) for c in sheet.columns.values() if c is not column)
        others = [Numerals.of(each.without(each.among(MISSING))) for each in samples]
        decimal = decimal_shown(each for each in others if each.readable.all())
    decimal = decimal or sheet.habit.decimal
    if decimal is None:
        doubtful = numerals.ambiguous
        commas = column.matches(".*,.*")[doubtful]
        if (not commas.any() and found.get("separator") != ";") or (
            whole and commas.all() and (found.get("separator") == "," or _fractional(numerals, ","))
        ):
            decimal = "."
        elif whole and not commas.any() and _fractional(numerals, "."):
            decimal = ","
        else:
            cause = 'This mark may separate decimals or thousands. Set `decimal` to "." or ",".'
            sheet.flag(column.spread(doubtful, False), name, cause)
            return "."
    found["decimal"] = decimal
    return decimal


def _fractional(numerals: Numerals, decimal: str) -> bool:
    return bool((numerals.under(decimal)[numerals.ambiguous] % 1 != 0).any())


def counts(sheet: Sheet, name: str) -> Floats:
    values = numbers(sheet, name, whole=True)
    sheet.flag(values < 0, name, "A count cannot be negative.")
    sheet.flag((values > 0) & (values % 1 > 0), name, "A count must be a whole number.")
    sheet.flag(values > limits.COUNT, name, f"A count is limited to {limits.COUNT:,}.")
    return values


def rates(sheet: Sheet, name: str, probability: bool, unit_before: str | None = None) -> Floats:
    """(rows,) as fractions. A probability above 1, or many other rates above 2, need a unit."""
    values = numbers(sheet, name)
    column, numerals = _numerals(sheet, name)
    marks = np.where(numerals.percent, 100, np.where(numerals.basis_points, 10_000, 0))
    marked = column.spread(marks, 0)
    header = sheet.headers[name]
    bare = sheet.kept & (marked == 0) & (np.abs(values) > 0)
    unit = sheet.options.unit or _unit_in(f"{header} {sheet.units.get(header, '')}")
    if unit is None and bare.any() and (unit := sheet.habit.unit) and unit != "fraction":
        sheet.ledger.warn("unit_assumed", f"Read in {unit}, as was an earlier file like it.")
    if unit in (None, "fraction") and not sheet.options.unit and bare.any():
        advice = 'Set `unit` to "fraction", "percent" or "basis_points".'
        large = bare & (values > (1 if probability else 2))
        if marked.any() and not column.spread(column.typed, False)[bare].all():
            sheet.flag(bare, name, f"This has no unit, though other values have. {advice}")
        elif large.any() and (probability or large.sum() >= 0.2 * bare.sum()):
            sheet.flag(
                large, name, f"This is too large for a fraction. Is it a percentage? {advice}"
            )
        elif unit is None and unit_before not in (None, "fraction"):
            sheet.flag(bare, name, f"Earlier files gave these in {unit_before}. {advice}")
        elif probability and bare.sum() > 20 and np.median(values[bare]) > 0.3:
            sheet.flag(bare & (values > 0.3), name, f"Most are this high: percentages? {advice}")
    sheet.use(name, "number", unit or ("percent" if numerals.percent.any() else "fraction"))
    divisors = np.where(marked > 0, marked, _DIVISORS[unit or "fraction"])
    sheet.change((divisors > 1) & ~np.isnan(values), f"{name} was made a fraction", warn=False)
    return _shifted(values, divisors)


def _shifted(values: Floats, divisors: np.ndarray) -> Floats:
    """Moves the decimal point in the text, as 30.9383 / 100 is not the float nearest 0.309383."""
    result = values / divisors
    for divisor, exponent in ((100, "e-2"), (10_000, "e-4")):
        chosen = (divisors == divisor) & (np.abs(values) > 1e-5) & (np.abs(values) < 1e9)
        texts = pc.binary_join_element_wise(
            pa.array(values[chosen]).cast(pa.string()), exponent, ""
        )
        result[chosen] = texts.cast(pa.float64()).to_numpy()
    return result


def _unit_in(header: str) -> str | None:
    words = set(re.findall(r"%|[a-z]+", header.lower()))
    if words & {"%", "percent", "pct", "percentage"}:
        return "percent"
    return "basis_points" if words & {"bp", "bps"} else None


def labels(sheet: Sheet, name: str) -> pd.Categorical:
    sheet.use(name, "text")
    column = sheet.columns[name]
    too_long = pc.utf8_length(column.texts).to_numpy() > limits.NAME_LENGTH
    cause = f"A label is limited to {limits.NAME_LENGTH} characters. To leave it out, use `ignore`."
    sheet.flag(column.spread(too_long, False), name, cause)
    return column.labels()


def holds_dates(column: Column) -> bool:
    """Whether most of its first values are dates, or days as a spreadsheet counts them."""
    texts = column.texts[:20].to_pylist()
    dated = [spellings.looks_like_date(t) or bool(re.fullmatch(r"[1-6]\d{4}", t)) for t in texts]
    return bool(dated) and sum(dated) > len(dated) / 2


def dates(sheet: Sheet, name: str, regular: bool = False) -> Dates:
    """(rows,) `regular` says that they are a calendar of periods, not the days of events."""
    if ("dates", name) not in sheet.parsed:
        sheet.parsed["dates", name] = _dates(sheet, name, regular)
    parsed: Dates = sheet.parsed["dates", name]
    return parsed


def _dates(sheet: Sheet, name: str, regular: bool) -> Dates:
    column = sheet.columns[name]
    bare = pc.replace_substring_regex(column.texts, spellings.TIME_OF_DAY, "").dictionary_encode()
    limits.within(len(bare.dictionary), 500_000, f"distinct values among the dates of {name!r}")
    texts = bare.dictionary.to_pylist()
    column = replace(column, codes=column.spread(bare.indices.to_numpy(), -1))
    # One stray number among written dates is a mistake, not a spreadsheet's count of days.
    serials = (
        sum(bool(re.fullmatch(r"-?\d{5,}([.,]\d+)?", text)) for text in texts) > len(texts) / 2
    )
    by_day = [spellings.parse(text, True, serials) for text in texts]
    by_month = [
        moment if moment and not moment.mark else spellings.parse(text, False, serials)
        for text, moment in zip(texts, by_day, strict=True)
    ]
    moments = by_day
    if by_day != by_month:
        day_first = _day_first(sheet, name, by_day, by_month, regular)
        if day_first is None:
            differing = np.array([a != b for a, b in zip(by_day, by_month, strict=True)])
            cause = "The day or the month may come first. Set `day_first` to true or false."
            sheet.flag(column.spread(differing, False), name, cause)
            sheet.ledger.settle()
        sheet.ledger.found["day_first"] = day_first
        moments = by_day if day_first else by_month
    cause = (
        f"This is not a date or period between {limits.FIRST_YEAR} and {limits.LAST_YEAR}"
        f"{' in the order of the others' if by_day != by_month else ''}. "
        "Write it like 2010, 2010-Q1, 2010-03 or 2010-03-31."
    )
    sheet.flag(column.spread(np.array([m is None for m in moments], bool), False), name, cause)
    sheet.flag(column.codes < 0, name, "The date is missing.")
    _check_centuries(sheet, name, {m.short_year for m in moments if m and m.short_year >= 0})
    sheet.ledger.settle()
    sheet.use(name, "date")
    days = np.array([moment.day if moment else 0 for moment in moments], np.int32)
    months = np.array([moment.months if moment else 0 for moment in moments], np.int8)
    distinct = Dates(days, months)
    spacing = distinct.spacing()
    if regular and (spacing is not None or distinct.span()):
        months_apart = distinct.span() if spacing is None else spacing
        sheet.ledger.found["frequency"] = spellings.spacing_name(months_apart)
    return Dates(column.spread(days, 0), column.spread(months, 0))


def _day_first(
    sheet: Sheet,
    name: str,
    by_day: list[Moment | None],
    by_month: list[Moment | None],
    regular: bool,
) -> bool | None:
    if sheet.options.day_first is not None:
        return sheet.options.day_first
    if by_day.count(None) != by_month.count(None):
        return by_day.count(None) < by_month.count(None)
    if None in by_day or all(moment and moment.mark in ("", ".") for moment in by_day):
        return True
    if sheet.habit.day_first is not None:
        return sheet.habit.day_first
    if sheet.headers[name].lower() == "sasdate":
        return False
    for day_first, moments in ((True, by_day), (False, by_month)):
        if regular and _is_calendar(np.array([moment.day for moment in moments if moment])):
            order = "day" if day_first else "month"
            message = f"The {order} was taken to come first, as only that gives a regular calendar."
            sheet.ledger.warn("date_order_assumed", f"{message} `day_first` settles it.")
            return day_first
    return None


def _is_calendar(days: np.ndarray) -> bool:
    """Firsts of months or quarters, without a gap, over more than a year."""
    months = np.unique(Frequency.MONTHLY.of_days(days))
    on_firsts = (Frequency.MONTHLY.of_days(days - 1) != Frequency.MONTHLY.of_days(days)).all()
    return bool(on_firsts and set(np.diff(months)) in ({1}, {3}) and np.ptp(months) >= 12)


def _check_centuries(sheet: Sheet, name: str, short_years: set[int]) -> None:
    pivot = spellings.CENTURY_PIVOT
    if {pivot - 1, pivot} <= short_years:
        cause = "Years of two digits do not tell the century here. Write them with four."
        raise sheet.ledger.refusal(cause, sheet.headers[name])
    if short_years:
        message = f"Years of two digits were read as {1900 + pivot} to {1999 + pivot}."
        sheet.ledger.warn("century_assumed", message)
