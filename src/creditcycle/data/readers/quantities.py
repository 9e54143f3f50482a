"""A sheet's columns as amounts of money, lengths of time and yearly rates.

A cell's own unit comes first, then the option `units`, then the header. Only one of them applies.
"""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from creditcycle.data import units
from creditcycle.data.readers import values
from creditcycle.data.readers.sheet import Sheet
from creditcycle.records import Floats

_SCALE_OF_TITLE = re.compile(
    r"(?:\bin\b|[(\[])[^()\[\]]*?(?:thousands?|millions?|billions?|tausend|millionen)\b[^()\[\]]*|"
    r"(?:[$€£]|\b(?:EUR|USD|GBP|CHF)) ?(?:'?000s?|k|mn?|mm|bn|thousands?|millions?|billions?)\b|"
    r"\b(?:[tkm]|mio\.? )(?:EUR|USD|GBP|CHF)\b",
    re.IGNORECASE,
)


class Amounts(NamedTuple):
    values: Floats  # (rows,)
    currencies: pd.Categorical  # (rows,) missing where neither the cell nor the header names one


def amounts(sheet: Sheet, name: str, wanted: str = "ones") -> Amounts:
    """In the scale `wanted`, which is also that of a column that says nothing of its own."""
    is_share = values.stated(sheet, name, units.share_in) not in (None, "fraction")
    if is_share and not sheet.unit_option(name):
        cause = f'These are shares, not amounts. If not, set `units`: {{"{name}": "ones"}}.'
        raise sheet.read_log.refusal(cause, sheet.headers[name])
    marks = values.cell_units(sheet, name, _is_money)
    found = values.numbers(sheet, name)
    currency, scale = (values.stated(sheet, name, f) for f in (units.currency_in, units.scale_in))
    if scale is None and wanted == "ones":
        scale = _scale_of_titles(sheet, name)
    currencies = _each(marks, lambda mark: units.currency_in(mark) or currency)
    # A currency without a scale is a plain amount of it.
    scales = _each(
        marks,
        lambda mark: (
            units.scale_in(mark) or scale or ("ones" if currency or _is_money(mark) else wanted)
        ),
    )
    sheet.flag(values.marked_as_share(sheet, name), name, "This is a share, not an amount.")
    if wanted == "ones" and scale is None:
        _refuse_bare(sheet, name, found, scales, "ones", "millions")
    factors = np.array([units.SCALES[each] for each in scales.categories])[scales.codes]
    _note(sheet, name, found, scales, wanted)
    return Amounts(found * factors / units.SCALES[wanted], currencies)


def durations(sheet: Sheet, name: str, wanted: str = "years") -> Floats:
    """In the unit `wanted`, which is also that of a column that says nothing of its own."""
    marks = values.cell_units(sheet, name, lambda mark: bool(units.time_in(mark)))
    found, unit = values.numbers(sheet, name), values.stated(sheet, name, units.time_in)
    sheet.flag(values.marked_as_share(sheet, name), name, "This is a share, not a length of time.")
    each = _each(marks, lambda mark: units.time_in(mark) or unit or wanted)
    if unit is None:
        bare = np.asarray(marks == "")
        _refuse_bare(sheet, name, np.where(bare, found, np.nan), each, wanted, "months")
    _note(sheet, name, found, each, wanted)
    a_unit = np.array([units.YEARS[wanted] / units.YEARS[one] for one in each.categories])
    return found / a_unit[each.codes]


def yearly(sheet: Sheet, name: str, rates: Floats, interest: bool = False) -> Floats:
    """Rates over the horizon that their column states, as rates over one year. Interest compounds,
    and any other rate is a chance whose hazard is constant."""
    years = values.stated(sheet, name, units.horizon_in)
    if years is None or np.isclose(years, 1, atol=0.02):
        return rates
    advice = f'If they are over one year, set `units`: {{"{name}": "1 year"}}'
    if np.isinf(years):
        cause = f"These must be over one year, not over a loan's life. {advice}, or `ignore` them."
        raise sheet.read_log.refusal(cause, sheet.headers[name])
    message = f"{name} is over {years * 12:g} months, and was compounded to one year. {advice}."
    sheet.read_log.warn("horizon_converted", message)
    sign = 1 if interest else -1
    with np.errstate(all="ignore"):
        converted = sign * np.expm1(np.log1p(sign * rates) / years)
    return np.where(np.isfinite(converted), converted, rates)


def _is_money(mark: str) -> bool:
    return bool(units.scale_in(mark) or units.currency_in(mark))


def _each(marks: pd.Categorical, read: Callable[[str], str | None]) -> pd.Categorical:
    codes, found = pd.factorize(np.array([read(mark) for mark in marks.categories], object))
    return pd.Categorical.from_codes(codes[marks.codes], pd.Index(found, dtype="str"))


def _scale_of_titles(sheet: Sheet, name: str) -> str | None:
    for title in sheet.titles:
        if (said := _SCALE_OF_TITLE.search(title[:500])) and (scale := units.scale_in(said[0])):
            message = f"{name} was read in {scale}, as a line above the header says."
            sheet.read_log.warn("unit_assumed", f"{message} `units` sets another unit.")
            return scale
    return None


def _refuse_bare(
    sheet: Sheet, name: str, found: Floats, each: pd.Categorical, usual: str, example: str
) -> None:
    """Beside `18 months`, a bare 6 may be years or months. Beside `1.2m`, 850,000 is plain."""
    plain = np.asarray(each == usual)
    doubtful = plain & (found > 0) & (found < 1000)
    if usual == "ones" and (found[plain] >= 1000).any():
        return
    if not plain.all():
        cause = (
            f'This has no unit, though other values have. Set `units`: {{"{name}": "{example}"}}, '
            f'or "{usual}".'
        )
        sheet.flag(doubtful, name, cause)


def _note(sheet: Sheet, name: str, found: Floats, each: pd.Categorical, wanted: str) -> None:
    for unit in each.categories.difference([wanted]):
        rows = np.asarray(each == unit) & ~np.isnan(found)
        sheet.change(rows, f"{name} was converted from {unit} to {wanted}", warn=False)
        sheet.use(name, "number", unit)
