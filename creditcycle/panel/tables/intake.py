"""Whether macro observations are raw or final, and how raw ones join their history."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from creditcycle.errors import listing
from creditcycle.panel.draft import Draft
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
    frequency, recipes = draft.frequency, draft.memory.recipes
    inputs = {name for recipe in recipes.values() for name in recipe.inputs}
    either = [
        name
        for name in observed
        if name in inputs and name in draft.memory.series and name in draft.raw
    ]
    said = {draft.sheets[observed[name].places[0] >> 32].options.transformed for name in either}
    if None in said:
        _refuse_if_final(draft, {name: observed[name] for name in either})
    final = {}
    for name, given in observed.items():
        sheet = draft.sheets[given.places[0] >> 32]
        if name not in inputs or (name in either and sheet.options.transformed):
            _refuse_parts_of_periods(draft, given)
            days, numbers = _one_each(draft, name, given, frequency.months)
            final[name] = pd.Series(numbers, frequency.of_days(days))
            continue
        spacing, own = spacing_of(draft, name, given), given.dates.spacing()
        if (
            not scenario
            and name in draft.raw
            and own
            and own > max(spacing, frequency.months)
            and _is_regular(given, own, 8)
        ):
            draft.drop(given.places, f"{spacing_name(own)} values of a series that is finer")
            continue
        coarser = (
            (own or 0) if scenario and own and _is_regular(given, own, 3) else given.dates.span()
        )
        months = block(max(spacing, coarser, given.dates.span()), frequency)
        if months == frequency.months:
            _refuse_parts_of_periods(draft, given)
        days, numbers = _one_each(draft, name, given, months)
        old = draft.raw.get(name, RawSeries(days[:0], numbers[:0], spacing))
        stays, comes = ~np.isin(block_ends(old.days, months), days), ~np.isnan(numbers)
        days = np.concatenate([old.days[stays], days[comes]])
        order = np.argsort(days)
        numbers = np.concatenate([old.values[stays], numbers[comes]])
        draft.raw[name] = RawSeries(days[order], numbers[order], spacing)
    return final


def _parts_of_periods(draft: Draft, given: Observations) -> Mask:
    """January is no value for a quarter, unless all quarters are labelled by their first month."""
    dates, frequency = given.dates, draft.frequency
    parts = (dates.months != DAILY) & (dates.months < frequency.months)
    if parts.any() and (dates.spacing() or 0) < frequency.months:
        return parts & (frequency.last_days(dates.periods(frequency)) - dates.days >= 31)
    return parts & False


def _refuse_parts_of_periods(draft: Draft, given: Observations) -> None:
    cause = f"This is part of a period, but the series has one value a {draft.frequency} period."
    draft.refuse(given.places[_parts_of_periods(draft, given)], "period", cause)


def _refuse_if_final(draft: Draft, observed: Mapping[str, Observations]) -> None:
    """Growth rates taken for levels would be transformed twice, into plausible nonsense."""
    table, like_final = draft.tables.get("macro"), []
    changed = [name for name in observed if draft.memory.recipes.get(name, Series()).transform]
    for name in changed if table is not None else ():
        given, raw = observed[name].values, draft.raw[name].values
        given, final = given[~np.isnan(given)], table[name].dropna().to_numpy()  # type: ignore[index]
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
    days, firsts, blocks = np.unique(block_ends(given.dates.days, months), True, True)
    first = firsts[blocks]
    agrees = (given.places >> 32 != given.places[first] >> 32) & (
        given.values == given.values[first]
    )
    repeats = (first != np.arange(len(first))) & ~agrees
    cause = (
        f"Duplicate key: {{}} also gives {name!r} for this period. If they are different series, "
        "tell them apart with `series_by`, `where` or, for one file, `columns`."
    )
    draft.refuse_repeats(given.places[repeats], given.places[first[repeats]], "period", cause)
    return days, given.values[firsts]
