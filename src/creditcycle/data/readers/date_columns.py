"""A sheet's column as dates. What one date leaves open, the others may settle."""

import re
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from creditcycle.data import limits
from creditcycle.data.periods import Frequency
from creditcycle.data.readers import dates as spellings
from creditcycle.data.readers.column import SheetColumn
from creditcycle.data.readers.dates import Dates, ParsedDate
from creditcycle.data.readers.sheet import Sheet


def holds_dates(column: SheetColumn) -> bool:
    """Whether most of its first values are dates, or days as a spreadsheet counts them."""
    texts = column.texts[:20].to_pylist()
    dated = [spellings.looks_like_date(t) or bool(re.fullmatch(r"[1-6]\d{4}", t)) for t in texts]
    return bool(dated) and sum(dated) > len(dated) / 2


def dates(sheet: Sheet, name: str, regular: bool = False) -> Dates:
    """(rows,) `regular` says that they are a calendar of periods, not the days of events."""
    if ("dates", name) not in sheet.parsed:
        sheet.flag(sheet.columns[name].codes < 0, name, "The date is missing.")
        sheet.parsed["dates", name] = dates_where_given(sheet, name, regular)
    parsed: Dates = sheet.parsed["dates", name]
    return parsed


def dates_where_given(sheet: Sheet, name: str, regular: bool = False) -> Dates:
    column = sheet.columns[name]
    bare = pc.replace_substring_regex(column.texts, spellings.TIME_OF_DAY, "").dictionary_encode()
    limits.within(len(bare.dictionary), 500_000, f"distinct values among the dates of {name!r}")
    texts = bare.dictionary.to_pylist()
    column = replace(column, codes=column.spread(bare.indices.to_numpy(), -1))
    if all(re.fullmatch(r"(19|20)\d\d[1-4]", text) for text in texts):
        texts = [f"{text[:4]}-Q{text[4]}" for text in texts]
    if len(texts) > 2 and all(map(_spans_two_years, texts)):
        raise sheet.read_log.refusal("These look like fiscal years. Write each as one year.", name)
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
            sheet.read_log.settle()
        sheet.read_log.found["day_first"] = day_first
        moments = by_day if day_first else by_month
    cause = (
        f"This is not a date or period between {limits.FIRST_YEAR} and {limits.LAST_YEAR}"
        f"{' in the order of the others' if by_day != by_month else ''}. "
        "Write it like 2010, 2010-Q1, 2010-03 or 2010-03-31."
    )
    sheet.flag(column.spread(np.array([m is None for m in moments], bool), False), name, cause)
    _check_centuries(sheet, name, {m.short_year for m in moments if m and m.short_year >= 0})
    sheet.read_log.settle()
    sheet.use(name, "date")
    days = np.array([moment.day if moment else 0 for moment in moments], np.int32)
    months = np.array([moment.months if moment else 0 for moment in moments], np.int8)
    distinct = Dates(days, months)
    spacing = distinct.spacing()
    if regular and (spacing is not None or distinct.span()):
        months_apart = distinct.span() if spacing is None else spacing
        sheet.read_log.found["frequency"] = spellings.spacing_name(months_apart)
    return Dates(column.spread(days, 0), column.spread(months, 0))


def _spans_two_years(text: str) -> bool:
    """2008/09 may be September."""
    match = re.fullmatch(r"(\d{4})[-/](\d\d)", text)
    return match is not None and (int(match[1]) + 1) % 100 == int(match[2])


def _day_first(
    sheet: Sheet,
    name: str,
    by_day: list[ParsedDate | None],
    by_month: list[ParsedDate | None],
    regular: bool,
) -> bool | None:
    if sheet.options.day_first is not None:
        return sheet.options.day_first
    if by_day.count(None) != by_month.count(None):
        return by_day.count(None) < by_month.count(None)
    if None in by_day or all(moment and moment.mark in ("", ".") for moment in by_day):
        return True
    if sheet.remembered.day_first is not None:
        return sheet.remembered.day_first
    if sheet.headers[name].lower() == "sasdate":
        return False
    for day_first, moments in ((True, by_day), (False, by_month)):
        if regular and _is_calendar(np.array([moment.day for moment in moments if moment])):
            order = "day" if day_first else "month"
            message = f"The {order} was taken to come first, as only that gives a regular calendar."
            sheet.read_log.warn("date_order_assumed", f"{message} `day_first` settles it.")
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
        raise sheet.read_log.refusal(cause, sheet.headers[name])
    if short_years:
        message = f"Years of two digits were read as {1900 + pivot} to {1999 + pivot}."
        sheet.read_log.warn("century_assumed", message)
