"""Whether macro observations are raw or final, and how raw ones join their history."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from creditcycle.data.builder import PLACES_A_SHEET, PanelBuilder
from creditcycle.data.macro.observations import Observations
from creditcycle.data.macro.recipes import RawSeries, block, block_ends
from creditcycle.data.options import Series
from creditcycle.data.readers.dates import DAILY, spacing_name
from creditcycle.data.tables.cells import table_refusal
from creditcycle.errors import listing
from creditcycle.records import Mask


def spacing_of(builder: PanelBuilder, name: str, given: Observations | None) -> int:
    if name in builder.raw or given is None:
        return builder.raw[name].spacing
    dates, frequency = given.dates, builder.frequency
    spacing = dates.spacing()
    if spacing is not None and (spacing <= frequency.months or _is_regular(given, spacing, 3)):
        return spacing
    # A few scattered values do not make a series quarterly or annual.
    if _parts_of_periods(builder, given).any():
        return dates.span()
    return max(frequency.months, dates.span())


def _is_regular(given: Observations, spacing: int, least: int) -> bool:
    gaps = np.diff(np.unique(given.dates.days))
    return len(gaps) + 1 >= least and bool(np.median(gaps) < 31 * spacing + 5)


def apply_observations(
    builder: PanelBuilder, observed: Mapping[str, Observations], scenario: bool
) -> dict[str, pd.Series]:
    """Add raw values to the builder's history. Return the final ones, by period."""
    inputs = {name for recipe in builder.metadata.recipes.values() for name in recipe.inputs}
    either = observed.keys() & builder.raw.keys() & set(builder.metadata.series)
    is_final = {
        name: builder.sheet_at(observed[name].places[0]).options.transformed for name in either
    }
    _refuse_if_final(builder, {n: observed[n] for n in sorted(either) if is_final[n] is None})
    final = {}
    for name, given in observed.items():
        if name in inputs and not is_final.get(name):
            _add_raw(builder, name, given, scenario)
        else:
            days, numbers = _one_each(builder, name, given, builder.frequency.months)
            final[name] = pd.Series(numbers, builder.frequency.of_days(days))
    return final


def _add_raw(builder: PanelBuilder, name: str, given: Observations, scenario: bool) -> None:
    """A value for a whole month or quarter replaces all the finer values within it."""
    spacing, sent = spacing_of(builder, name, given), given.dates.spacing() or DAILY
    covers = max(spacing, given.dates.span())
    if scenario and _is_regular(given, sent, 3):
        covers = max(covers, sent)
    elif (
        name in builder.raw
        and sent > max(spacing, builder.frequency.months)
        and _is_regular(given, sent, 8)
    ):
        builder.drop(given.places, f"{spacing_name(sent)} values of a series that is finer")
        return
    months = block(covers, builder.frequency)
    days, numbers = _one_each(builder, name, given, months)
    old = builder.raw.get(name, RawSeries(days[:0], numbers[:0], spacing))
    stays, comes = ~np.isin(block_ends(old.days, months), days), ~np.isnan(numbers)
    days = np.concatenate([old.days[stays], days[comes]])
    numbers = np.concatenate([old.values[stays], numbers[comes]])
    order = np.argsort(days)
    builder.raw[name] = RawSeries(days[order], numbers[order], spacing)


def _parts_of_periods(builder: PanelBuilder, given: Observations) -> Mask:
    """January is no value for a quarter, unless all quarters are labelled by their first month."""
    dates, frequency = given.dates, builder.frequency
    parts = (dates.months != DAILY) & (dates.months < frequency.months)
    if parts.any() and (dates.spacing() or 0) < frequency.months:
        return parts & (frequency.last_days(dates.periods(frequency)) - dates.days >= 31)
    return parts & False


def _refuse_if_final(builder: PanelBuilder, observed: Mapping[str, Observations]) -> None:
    """Growth rates taken for levels would be transformed twice, into plausible nonsense."""
    if "macro" not in builder.tables:
        return
    table, like_final = builder.tables["macro"], []
    changed = [name for name in observed if builder.metadata.recipes.get(name, Series()).transform]
    for name in changed:
        given, raw = observed[name].values, builder.raw[name].values
        given, final = given[~np.isnan(given)], table[name].dropna().to_numpy()
        if len(given) and len(raw) and len(final):
            middle = np.median(given)
            to_raw, to_final = (np.abs(known - middle).min() for known in (raw, final))
            if to_final < to_raw and not raw.min() <= middle <= raw.max():
                like_final.append(name)
    if len(like_final) > len(changed) / 2:
        cause = (
            f"{listing(like_final)} would be read as raw levels, but look like transformed "
            "values. Set `transformed` to true or false."
        )
        raise table_refusal("macro", cause)


def _one_each(
    builder: PanelBuilder, name: str, given: Observations, months: int
) -> tuple[np.ndarray, np.ndarray]:
    """Days and values, one a block. Two files may overlap where they agree."""
    if months == builder.frequency.months:
        cause = f"This is part of a period, but the series is {builder.frequency}."
        builder.refuse(given.places[_parts_of_periods(builder, given)], "period", cause)
    ends = block_ends(given.dates.days, months)
    days, firsts, blocks = np.unique(ends, return_index=True, return_inverse=True)
    first = firsts[blocks]
    files = given.places // PLACES_A_SHEET
    agrees = (files != files[first]) & (given.values == given.values[first])
    repeats = (first != np.arange(len(first))) & ~agrees
    cause = (
        f"Duplicate key: {{}} also gives {name!r} for this period. If they are different series, "
        "tell them apart with `series_by`, `where` or, for one file, `columns`."
    )
    builder.refuse_repeats(given.places[repeats], given.places[first[repeats]], "period", cause)
    return days, given.values[firsts]
