"""Transition counts as matrices: a row for each rating at the start, a column for each end."""

import re

import numpy as np

from creditcycle.data.periods import Frequency
from creditcycle.data.rating_scales import agency_order
from creditcycle.data.readers import values
from creditcycle.data.readers.column import SheetColumn
from creditcycle.data.readers.dates import looks_like_date, parse
from creditcycle.data.readers.layout import TOTALS, filled, key
from creditcycle.data.readers.sheet import Sheet
from creditcycle.data.tables.headers import (
    ALIASES,
    claim,
    claim_dates,
    join_year_and_part,
    require,
    stem,
)
from creditcycle.data.tables.matrix_shares import remove_repeated_rates, shares_to_counts

_ISSUERS = ("count", "number", "number_of_issuers", "no_of_issuers", "issuer_count", "n_issuers")
_RATE = re.compile(r"\s*\(?%\)?$")
_DAY = r"\d\d? \w{3,9} \d{4}|\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d{4}"


def shape_matrices(sheet: Sheet, frequency: Frequency | None) -> None:
    join_year_and_part(sheet, "period")
    first = next(iter(sheet.columns), "")
    dated = claim(sheet, "period")
    if not claim(sheet, "from"):
        sheet.require("from", _column_of_ratings(sheet))
    attributes = {*map(sheet.find, sheet.options.attributes or ()), *sheet.options.constants}
    starts = set(sheet.columns["from"].texts[:1000].to_pylist())
    # An unknown first column may hold the dates, unless it holds the ratings or counts.
    may_hold_dates = first in sheet.columns and first != "from" and first not in starts
    if not dated and not (may_hold_dates and claim_dates(sheet, "period")):
        _periods_from_titles(sheet, frequency)
    # Merged cells leave all but a matrix's first row without a period.
    sheet.columns["period"] = sheet.columns["period"].filled_down()
    origin = sheet.columns["from"]
    sheet.remove(origin.spread(origin.among([*TOTALS, "all"]), False), "a total")
    sheet.check_unnamed()
    others = [column for name, column in sheet.columns.items() if name not in ("period", "from")]
    if others:
        sheet.remove(~filled(others), "a label without values")
    ends = {
        name: re.sub(r"(?i)^to[ _.]", "", name)
        for name in sheet.columns
        if name not in ("period", "from", *attributes)
        and not values.numeric_share(sheet, name) <= 0
    }
    usual = {key(name) for name in (*TOTALS, "all", "exposures", *ALIASES["exposures"], *_ISSUERS)}
    totals = [name for name in ends if key(name) in usual - set(map(key, starts))]
    ends = {name: _RATE.sub("", end) for name, end in ends.items() if name not in totals}
    if not starts & set(ends.values()) and not agency_order(ends.values()):
        require(sheet, "to")
    remove_repeated_rates(sheet, list(ends))
    shares_to_counts(sheet, list(ends), totals)
    for name in totals:
        del sheet.columns[name]
    sheet.melt({"count": list(ends)}, "to", list(ends.values()))
    sheet.read_log.found["layout"] = "matrix"


def _column_of_ratings(sheet: Sheet) -> list[str]:
    """The column whose values most often head other columns, if any does."""
    headers = list(sheet.columns)
    shared = {name: int(column.among(headers).sum()) for name, column in sheet.columns.items()}
    shared.pop("period", None)
    return [name for name in shared if shared[name] == max(shared.values()) > 0][:1]


def _periods_from_titles(sheet: Sheet, frequency: Frequency | None) -> None:
    """A matrix's period may stand above it or in its corner, or name its sheet or its file."""
    origin = sheet.columns["from"]
    names = (
        sheet.headers["from"],
        *sheet.titles[::-1],
        sheet.read_log.found.get("sheet", ""),
        stem(sheet),
    )

    def period_in(text: str) -> str | None:
        return _end_of_window(sheet, text, frequency) or _period_in(text)

    first = next(filter(None, map(period_in, names)), None)
    if first is None:
        require(sheet, "period")
    later = [period_in(text) for text in origin.lines(slice(None))]
    is_title = np.array([period is not None for period in later], bool)
    sheet.add("period", SheetColumn.of_values([first, *later]).filled_down().take(slice(1, None)))
    sheet.remove(is_title, "the title of a matrix")


def _end_of_window(sheet: Sheet, text: str, frequency: Frequency | None) -> str | None:
    """The period in which a window such as `1 Jan 2015 - 31 Dec 2016` ends."""
    match = re.search(rf"({_DAY}) ?(?:-|–|to) ?({_DAY})", text[:1000])
    if not match or not (start := parse(match[1], True)) or not (end := parse(match[2], True)):
        return None
    months = round((end.day - start.day) / 30.44)
    fitting = (each for each in reversed(Frequency) if months % each.months == 0)
    frequency = frequency or next(fitting)
    # One that runs from New Year's Day to the next belongs to the first of the two years.
    label = frequency.label(int(frequency.of_days(end.day - 1)))
    if months != frequency.months:
        message = (
            f"Its window is {months} months, but the counts were kept as published and taken as "
            f"those of {label}. A model's rates of one period will be those of {months} months."
        )
        sheet.read_log.warn("periods_apart", message)
    return label


def _period_in(text: str) -> str | None:
    if looks_like_date(text):
        return text
    pattern = r"(?i)(?<!\d)(?:Q[1-4][-_ ]?)?\d{4}(?:[-_ ]?[QM]\d\d?|[-_]?\d\d(?:-\d\d)?)?(?!\d)"
    found = [each for each in re.findall(pattern, text) if looks_like_date(each)]
    return found[0] if len(found) == 1 else None
