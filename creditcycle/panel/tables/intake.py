"""Whether macro observations are raw or final, and how raw ones join their history."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from creditcycle.errors import listing
from creditcycle.panel.draft import PLACES_A_SHEET, Draft
from creditcycle.panel.files.dates import DAILY, spacing_name
from creditcycle.panel.options import Series
from creditcycle.panel.recipes import RawSeries, block, block_ends
from creditcycle.panel.tables.cells import table_refusal
from creditcycle.panel.tables.observations import Observations
from creditcycle.records import Mask


def spacing_of(draft: Draft, name: str, given: Observations | None) -> int:
    if name in draft.raw or given is None:
        return draft.raw[name].spacing
    dates, frequency = given.dates, draft.frequency
    spacing = dates.spacing()
    if spacing is not None and (spacing <= frequency.months or _is_regular(given, spacing, 3)):
        return spacing
    # A few scattered values do not make a series quarterly or annual.
    if _parts_of_periods(draft, given).any():
        return dates.span()
    return max(frequency.months, dates.span())


def _is_regular(given: Observations, spacing: int, least: int) -> bool:
    gaps = np.diff(np.unique(given.dates.days))
    return len(gaps) + 1 >= least and bool(np.median(gaps) < 31 * spacing + 5)


def take_in(
    draft: Draft, observed: Mapping[str, Observations], scenario: bool
) -> dict[str, pd.Series]:
    """Add raw values to the draft's history. Return the final ones, by period."""
    inputs = {name for recipe in draft.memory.recipes.values() for name in recipe.inputs}
    either = observed.keys() & draft.raw.keys() & set(draft.memory.series)
    is_final = {
        name: draft.sheet_at(observed[name].places[0]).options.transformed for name in either
    }
    _refuse_if_final(draft, {n: observed[n] for n in sorted(either) if is_final[n] is None})
    final = {}
    for name, given in observed.items():
        if name in inputs and not is_final.get(name):
            _add_raw(draft, name, given, scenario)
        else:
            days, numbers = _one_each(draft, name, given, draft.frequency.months)
            final[name] = pd.Series(numbers, draft.frequency.of_days(days))
    return final


def _add_raw(draft: Draft, name: str, given: Observations, scenario: bool) -> None:
    """A value for a whole month or quarter replaces all the finer values within it."""
    spacing, sent = spacing_of(draft, name, given), given.dates.spacing() or DAILY
    covers = max(spacing, given.dates.span())
    if scenario and _is_regular(given, sent, 3):
        covers = max(covers, sent)
    elif (
        name in draft.raw
        and sent > max(spacing, draft.frequency.months)
        and _is_regular(given, sent, 8)
    ):
        draft.drop(given.places, f"{spacing_name(sent)} values of a series that is finer")
        return
    months = block(covers, draft.frequency)
    days, numbers = _one_each(draft, name, given, months)
    old = draft.raw.get(name, RawSeries(days[:0], numbers[:0], spacing))
    stays, comes = ~np.isin(block_ends(old.days, months), days), ~np.isnan(numbers)
    days = np.concatenate([old.days[stays], days[comes]])
    numbers = np.concatenate([old.values[stays], numbers[comes]])
    order = np.argsort(days)
    draft.raw[name] = RawSeries(days[order], numbers[order], spacing)


def _parts_of_periods(draft: Draft, given: Observations) -> Mask:
    """January is no value for a quarter, unless all quarters are labelled by their first month."""
    dates, frequency = given.dates, draft.frequency
    parts = (dates.months != DAILY) & (dates.months < frequency.months)
    if parts.any() and (dates.spacing() or 0) < frequency.months:
        return parts & (frequency.last_days(dates.periods(frequency)) - dates.days >= 31)
    return parts & False


def _refuse_if_final(draft: Draft, observed: Mapping[str, Observations]) -> None:
    """Growth rates taken for levels would be transformed twice, into plausible nonsense."""
    if "macro" not in draft.tables:
        return
    table, like_final = draft.tables["macro"], []
    changed = [name for name in observed if draft.memory.recipes.get(name, Series()).transform]
    for name in changed:
        given, raw = observed[name].values, draft.raw[name].values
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
    draft: Draft, name: str, given: Observations, months: int
) -> tuple[np.ndarray, np.ndarray]:
    """Days and values, one a block. Two files may overlap where they agree."""
    if months == draft.frequency.months:
        cause = f"This is part of a period, but the series is {draft.frequency}."
        draft.refuse(given.places[_parts_of_periods(draft, given)], "period", cause)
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
    draft.refuse_repeats(given.places[repeats], given.places[first[repeats]], "period", cause)
    return days, given.values[firsts]
