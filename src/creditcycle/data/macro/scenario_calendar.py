"""A scenario's values on the panel's calendar: longer periods spread, and shorter ones averaged."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from creditcycle.data.builder import PanelBuilder
from creditcycle.data.macro.observations import Observations
from creditcycle.data.periods import Frequency
from creditcycle.data.readers.dates import DAILY, Dates, spacing_name
from creditcycle.errors import listing

_MONTHS = Frequency.MONTHLY


def months_covered(given: Observations) -> int:
    """By each value: as its period is written, or as far as regular days lie apart."""
    if span := given.dates.span():
        return span
    months = np.unique(_MONTHS.of_days(given.dates.days))
    steps = set(np.diff(months).tolist())
    return steps.pop() if len(months) == len(given.values) > 2 and steps in ({3}, {12}) else DAILY


def on_calendar(
    builder: PanelBuilder, observed: Mapping[str, Observations]
) -> dict[str, Observations]:
    found, said = dict(observed), dict[tuple[str, str], list[str]]()
    for name, given in observed.items():
        is_raw = name in builder.raw and not (
            name in builder.metadata.series
            and builder.sheet_at(given.places[0]).options.transformed
        )
        recipes = [r for r in builder.metadata.recipes.values() if is_raw and name in r.inputs]
        step, phase = _calendar(builder, name, is_raw)
        covered, days = months_covered(given), given.dates.days
        if covered > step and len(np.unique(days)) == len(days):
            changes = any(set(r.transform or ()) - {"none", "log"} for r in recipes)
            if any(recipe.aggregate == "sum" for recipe in recipes):
                given, how = replace(given, values=given.values * step / covered), "is split evenly"
            elif changes:
                how = "is a level that is reached at its period's end, along a straight line"
            else:
                how = "stands, as it is, for the whole of its period"
            found[name] = _spread(given, covered, step, phase)
            if how.endswith("line"):
                found[name] = _interpolated(builder, name, found[name], covered)
            key = ("scenario_spread", f"each {spacing_name(covered)} value of {{}} {how}")
        elif _is_finer(builder, name, given, is_raw):
            found[name] = _averaged(given, builder.frequency)
            key = ("scenario_averaged", "each period has the mean of its values of {}")
        else:
            continue
        said.setdefault(key, []).append(name)
    for (code, message), names in said.items():
        builder.warn(code, f"scenario: {message.format(listing(names))}.")
    return found


def _calendar(builder: PanelBuilder, name: str, is_raw: bool) -> tuple[int, int]:
    """The months from one of the series' values to the next, and a month that has one."""
    months, macro = builder.frequency.months, builder.tables.get("macro")
    if is_raw:
        raw = builder.raw[name]
        slower = raw.spacing > months and len(raw.days)
        return (raw.spacing, int(_MONTHS.of_days(raw.days[-1]))) if slower else (months, -1)
    if macro is None or name not in macro:
        return months, -1
    periods = macro["period"][macro[name].notna()].to_numpy()[-8:]
    step = int(np.gcd.reduce([12, *np.diff(periods) * months]))
    return (step, (int(periods[-1]) + 1) * months - 1) if len(periods) > 2 else (months, -1)


def _spread(given: Observations, covered: int, step: int, phase: int) -> Observations:
    first = _MONTHS.of_days(given.dates.days) // covered * covered
    months = (first[:, None] + np.arange(phase % step, covered, step)).ravel()
    rows = np.repeat(np.arange(len(first)), len(months) // len(first))
    dates = Dates(_MONTHS.last_days(months).astype(np.int32), np.full(len(rows), step, np.int8))
    return replace(given, dates=dates, values=given.values[rows], places=given.places[rows])


def _interpolated(
    builder: PanelBuilder, name: str, spread: Observations, covered: int
) -> Observations:
    """A level that jumped once a year would have all of its growth in one period."""
    order = np.argsort(spread.dates.days)
    months, levels = _MONTHS.of_days(spread.dates.days[order]), spread.values[order]
    ends = np.append(np.diff(months // covered) != 0, True)
    past = builder.raw[name].until(int(_MONTHS.last_days(months[0] // covered * covered - 1)))
    known = np.append(_MONTHS.of_days(past.days[-1:]), months[ends])
    line = np.interp(months, known, np.append(past.values[-1:], levels[ends]))
    return replace(spread, values=line[np.argsort(order)])


def _is_finer(builder: PanelBuilder, name: str, given: Observations, is_raw: bool) -> bool:
    """Finer values of a series whose history is finer too go through its recipe instead."""
    if is_raw and builder.raw[name].spacing < builder.frequency.months:
        return False
    days, periods = given.dates.days, given.dates.periods(builder.frequency)
    return len(np.unique(periods)) < len(np.unique(days)) == len(days)


def _averaged(given: Observations, frequency: Frequency) -> Observations:
    periods, first, place = np.unique(given.dates.periods(frequency), True, True)
    dates = Dates(
        frequency.last_days(periods).astype(np.int32),
        np.full(len(first), frequency.months, np.int8),
    )
    means = np.bincount(place, given.values) / np.bincount(place)
    return replace(given, dates=dates, values=means, places=given.places[first])
