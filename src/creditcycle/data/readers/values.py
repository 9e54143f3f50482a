"""A sheet's columns as numbers, rates and labels. What is ambiguous is refused."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from creditcycle.data import limits, units
from creditcycle.data.readers.column import SheetColumn
from creditcycle.data.readers.numbers import (
    MISSING,
    Numerals,
    decimal_by_convention,
    decimal_shown,
    sentinels,
)
from creditcycle.data.readers.sheet import Sheet
from creditcycle.records import Floats, Mask

Said = TypeVar("Said")

SENTINEL = "-999 or the like marks a missing value"
_SAMPLE = 2_000
_SHARE_OF_TITLE = re.compile(
    r"(?:\bin |[(\[])(?:%|per ?cent\b|bps?\b|basis points\b)", re.IGNORECASE
)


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
        decimal
        or sheet.remembered.decimal
        or decimal_by_convention(column, numerals, separator, whole)
    )
    if decimal is None:
        cause = 'This mark may separate decimals or thousands. Set `decimal` to "." or ",".'
        sheet.flag(column.spread(numerals.ambiguous, False), name, cause)
        return "."
    sheet.read_log.found["decimal"] = decimal
    return decimal


def stated(sheet: Sheet, name: str, read: Callable[[str], Said | None]) -> Said | None:
    """What `read` finds in the option `units`, or else in the header and the row below it."""
    header = sheet.headers[name]
    return read(sheet.unit_option(name)) or read(f"{header} {sheet.units.get(header, '')}")


def cell_units(sheet: Sheet, name: str, fits: Callable[[str], bool]) -> pd.Categorical:
    """(rows,) the unit that each cell or its format gives, as in `18 months` or `€1.2m`, or an
    empty text. `numbers` then reads the cells without the units that fit."""
    column = sheet.columns[name]
    column = column.without(column.among(MISSING))
    marks = column.all_formats()
    if (marked := ~column.matches(r"[-+(\d.,' )]*([eE][-+]?\d+)?")).any():
        marked &= column.matches(r"\D*\d[\d.,' ]*\D*")
        written = pc.replace_substring_regex(column.texts, r"[-+(\d.,' )]+", " ")
        marks = pc.if_else(marked, pc.utf8_trim_whitespace(written), marks)
    fitting = [mark for mark in marks.unique()[:1000].to_pylist() if units.is_unit(mark)]
    known = pc.is_in(marks, pa.array(list(filter(fits, fitting)), pa.string()))
    if (marked := marked & known.to_numpy(False)).any():
        digits = pc.replace_substring_regex(column.texts, r" ?[^-+(\d.,' )]+\.? ?", "")
        bare = replace(column, texts=pc.if_else(marked, digits, column.texts))
        sheet.parsed["numbers", name] = bare, Numerals.of(bare)
    found = pa.concat_arrays([pc.if_else(known, marks, ""), pa.array([""])]).dictionary_encode()
    codes = found.indices.to_numpy()
    return pd.Categorical.from_codes(
        column.spread(codes[:-1], codes[-1]), found.dictionary.to_pylist()
    )


def marked_as_share(sheet: Sheet, name: str) -> Mask:
    """(rows,) where the cell itself says percent or basis points."""
    return _own_divisors(sheet, name) > 0


def _own_divisors(sheet: Sheet, name: str) -> np.ndarray:
    """(rows,) by the cell's mark or format, or 0. One that a format only shows as a percentage
    holds a fraction."""
    column, numerals = _numerals(sheet, name)
    marks = np.where(numerals.percent, 100, np.where(numerals.basis_points, 10_000, 0))
    if column.formats is not None:
        shown = column.formats.dictionary_encode()
        each = [units.SHARES.get(units.share_in(f) or "", 0) for f in shown.dictionary.to_pylist()]
        marks = np.where(marks > 0, marks, np.array(each, int)[shown.indices.to_numpy()])
    return column.spread(marks, 0)


def whole_numbers(sheet: Sheet, name: str) -> Floats:
    """(rows,) numbers of things, which the header may give in thousands."""
    scale = units.SCALES[stated(sheet, name, units.scale_in) or "ones"]
    if scale == 1:
        return numbers(sheet, name, whole=True)
    sheet.change(sheet.columns[name].codes >= 0, f"{name} was multiplied by {scale:,.0f}", False)
    return np.round(numbers(sheet, name) * scale, 6)


def counts(sheet: Sheet, name: str) -> Floats:
    values = whole_numbers(sheet, name)
    sheet.flag(marked_as_share(sheet, name), name, "This is a share, not a count.")
    sheet.flag(values < 0, name, "A count cannot be negative.")
    sheet.flag((values > 0) & (values % 1 > 0), name, "A count must be a whole number.")
    sheet.flag(values > limits.COUNT, name, f"A count is limited to {limits.COUNT:,}.")
    return values


def rates(sheet: Sheet, name: str, probability: bool, unit_before: str | None = None) -> Floats:
    """(rows,) as fractions. A probability above 1, or many other rates above 2, need a unit."""
    values = numbers(sheet, name)
    sheet.drop(sentinels(values), SENTINEL)
    marked, general = _own_divisors(sheet, name), sheet.options.unit
    bare = sheet.kept & (marked == 0) & (np.abs(values) > 0)
    chosen = units.share_in(sheet.unit_option(name)) or (general == "fraction" and general)
    unit = chosen or stated(sheet, name, units.share_in) or general
    if name == "rate" and bare.any():
        unit = sheet.rate_unit = unit or _share_of_titles(sheet)
    if unit is None and bare.any():
        unit = sheet.remembered.unit
        if unit not in (None, "fraction"):
            sheet.read_log.warn("unit_assumed", f"Read in {unit}, as was an earlier file like it.")
    if unit in (None, "fraction") and not chosen and bare.any():
        large = bare & (values > (1 if probability else 2))
        if not _flag_doubts(sheet, name, bare, marked, large, probability):
            if unit is None and unit_before not in (None, "fraction"):
                sheet.flag(
                    bare, name, f"Earlier files gave these in {unit_before}. {_advice(name)}"
                )
            elif probability and bare.sum() > 20 and np.median(values[bare]) > 0.3:
                cause = f"Most are this high: percentages? {_advice(name)}"
                sheet.flag(bare & (values > 0.3), name, cause)
    elif not probability and unit == "percent" and not (chosen or general):
        _warn_of_fractions(sheet, name, values, bare)
    return _as_fractions(sheet, name, values, marked, unit)


def _share_of_titles(sheet: Sheet) -> str | None:
    """Published tables of default rates give their unit once, in the title."""
    for title in sheet.titles:
        if (said := _SHARE_OF_TITLE.search(title[:500])) and (unit := units.share_in(said[0])):
            message = f"The rates were read in {unit}, as a line above the header says."
            sheet.read_log.warn("unit_assumed", f"{message} `unit` sets another.")
            return unit
    return None


def other_rates(sheet: Sheet, name: str) -> Floats:
    """(rows,) as fractions, of rates up to 1 for which the option `unit` was not meant."""
    values, marked = numbers(sheet, name), _own_divisors(sheet, name)
    bare = (marked == 0) & (np.abs(values) > 0)
    unit, general = stated(sheet, name, units.share_in), sheet.options.unit
    if unit is None and general not in (None, "fraction") and bare.any():
        unit = general if (values[bare] > 1).any() else "fraction"
        message = f"{name} was read in {unit}, by the size of its values. `units` sets its unit."
        sheet.read_log.warn("unit_assumed", message)
    if unit is None and bare.any():
        _flag_doubts(sheet, name, bare, marked, bare & (values > 1), strict=True)
    return _as_fractions(sheet, name, values, marked, unit)


def _advice(name: str) -> str:
    return (
        'Set `unit` to "fraction", "percent" or "basis_points", or for this column alone '
        f'`units`: {{"{name}": "percent"}}.'
    )


def _flag_doubts(
    sheet: Sheet, name: str, bare: Mask, marked: np.ndarray, large: Mask, strict: bool
) -> bool:
    """Of the `bare` values, which have no unit. `strict` allows no single `large` one."""
    column = _numerals(sheet, name)[0]
    if marked.any() and not column.spread(column.typed, False)[bare].all():
        sheet.flag(bare, name, f"This has no unit, though other values have. {_advice(name)}")
    elif large.any() and (strict or large.sum() >= 0.5 * bare.sum()):
        cause = f"This is above 1, so too large for a fraction. Is it a percentage? {_advice(name)}"
        sheet.flag(large, name, cause)
    else:
        return False
    return True


def _warn_of_fractions(sheet: Sheet, name: str, values: Floats, bare: Mask) -> None:
    """A sheet that is saved as text loses its formats: 45% under `LGD (%)` becomes 0.45."""
    if bare.any() and values[bare].max() <= 1:
        message = f"{name} was read in percent, as its header says, so none is above 1%."
        sheet.read_log.warn("unit_doubtful", f"{message} Are they fractions? {_advice(name)}")


def _as_fractions(
    sheet: Sheet, name: str, values: Floats, marked: np.ndarray, unit: str | None
) -> Floats:
    sheet.use(name, "number", unit or ("percent" if (marked == 100).any() else "fraction"))
    divisors = np.where(marked > 0, marked, units.SHARES[unit or "fraction"])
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
    """The unit of shares that its header or the option `units` gives a column."""
    return stated(sheet, name, units.share_in)


def texts(sheet: Sheet, name: str) -> SheetColumn:
    sheet.use(name, "text")
    column = sheet.columns[name]
    too_long = pc.utf8_length(column.texts).to_numpy() > limits.NAME_LENGTH
    cause = f"A label is limited to {limits.NAME_LENGTH} characters. To leave it out, use `ignore`."
    sheet.flag(column.spread(too_long, False), name, cause)
    return column
