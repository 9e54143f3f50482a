"""A sheet's columns as numbers, rates and labels. What is ambiguous is refused."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from creditcycle.data import limits
from creditcycle.data.readers.column import SheetColumn
from creditcycle.data.readers.numbers import (
    MISSING,
    Numerals,
    decimal_by_convention,
    decimal_shown,
    sentinels,
)
from creditcycle.data.readers.sheet import Sheet
from creditcycle.records import Floats

_DIVISORS = {"fraction": 1, "percent": 100, "basis_points": 10_000}
SENTINEL = "-999 or the like marks a missing value"
_SAMPLE = 2_000


def _numerals(sheet: Sheet, name: str) -> tuple[SheetColumn, Numerals]:
    if ("numbers", name) not in sheet.parsed:
        column = sheet.columns[name]
        column = column.without(column.among(MISSING))
        sheet.parsed["numbers", name] = column, Numerals.of(column)
    parsed: tuple[SheetColumn, Numerals] = sheet.parsed["numbers", name]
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
    return (
        numeric_share(sheet, name) == 1 and not sheet.columns[name].matches(r"0\d+|\d{16,}").any()
    )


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
    """By the option, the column, the other columns, an earlier file, and then by convention."""
    column, numerals = _numerals(sheet, name)
    decimal = sheet.options.decimal or decimal_shown([numerals])
    if decimal is None and not numerals.ambiguous.any():
        return "."
    if decimal is None:
        samples = (c.take(slice(_SAMPLE)) for c in sheet.columns.values() if c is not column)
        others = [Numerals.of(each.without(each.among(MISSING))) for each in samples]
        decimal = decimal_shown(each for each in others if each.readable.all())
    separator = sheet.read_log.found.get("separator")
    decimal = (
        decimal or sheet.habit.decimal or decimal_by_convention(column, numerals, separator, whole)
    )
    if decimal is None:
        cause = 'This mark may separate decimals or thousands. Set `decimal` to "." or ",".'
        sheet.flag(column.spread(numerals.ambiguous, False), name, cause)
        return "."
    sheet.read_log.found["decimal"] = decimal
    return decimal


def counts(sheet: Sheet, name: str) -> Floats:
    values = numbers(sheet, name, whole=True)
    column, numerals = _numerals(sheet, name)
    sheet.flag(column.spread(numerals.percent, False), name, "This is a share, not a count.")
    sheet.flag(values < 0, name, "A count cannot be negative.")
    sheet.flag((values > 0) & (values % 1 > 0), name, "A count must be a whole number.")
    sheet.flag(values > limits.COUNT, name, f"A count is limited to {limits.COUNT:,}.")
    return values


def rates(sheet: Sheet, name: str, probability: bool, unit_before: str | None = None) -> Floats:
    """(rows,) as fractions. A probability above 1, or many other rates above 2, need a unit."""
    values = numbers(sheet, name)
    sheet.drop(sentinels(values), SENTINEL)
    column, numerals = _numerals(sheet, name)
    marks = np.where(numerals.percent, 100, np.where(numerals.basis_points, 10_000, 0))
    marked = column.spread(marks, 0)
    bare = sheet.kept & (marked == 0) & (np.abs(values) > 0)
    unit = sheet.options.unit or unit_in_header(sheet, name)
    if unit is None and bare.any() and (unit := sheet.habit.unit) and unit != "fraction":
        sheet.read_log.warn("unit_assumed", f"Read in {unit}, as was an earlier file like it.")
    if unit in (None, "fraction") and not sheet.options.unit and bare.any():
        advice = 'Set `unit` to "fraction", "percent" or "basis_points".'
        large = bare & (values > (1 if probability else 2))
        if marked.any() and not column.spread(column.typed, False)[bare].all():
            sheet.flag(bare, name, f"This has no unit, though other values have. {advice}")
        elif large.any() and (probability or large.sum() >= 0.5 * bare.sum()):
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
        moved = pc.binary_join_element_wise(
            pa.array(values[chosen]).cast(pa.string()), exponent, ""
        )
        result[chosen] = moved.cast(pa.float64()).to_numpy()
    return result


def unit_in_header(sheet: Sheet, name: str) -> str | None:
    header = sheet.headers[name]
    words = set(re.findall(r"%|[a-z]+", f"{header} {sheet.units.get(header, '')}".lower()))
    if words & {"%", "percent", "pct", "percentage"}:
        return "percent"
    return "basis_points" if words & {"bp", "bps"} else None


def texts(sheet: Sheet, name: str) -> SheetColumn:
    sheet.use(name, "text")
    column = sheet.columns[name]
    too_long = pc.utf8_length(column.texts).to_numpy() > limits.NAME_LENGTH
    cause = f"A label is limited to {limits.NAME_LENGTH} characters. To leave it out, use `ignore`."
    sheet.flag(column.spread(too_long, False), name, cause)
    return column
