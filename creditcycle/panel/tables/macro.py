"""The table `macro`: final values as they come, and raw ones through their recipes."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from creditcycle.errors import listing
from creditcycle.panel import limits
from creditcycle.panel.draft import Draft, Memory
from creditcycle.panel.files.dates import DAILY, spacing_name
from creditcycle.panel.files.sheet import Sheet
from creditcycle.panel.options import MacroOptions, Series
from creditcycle.panel.recipes import FRED_CODES, RawSeries, block, block_ends, derive
from creditcycle.panel.tables.cells import table_refusal
from creditcycle.panel.tables.observations import Observations, observe


def known_names(memory: Memory, options: MacroOptions) -> list[str]:
    """Every series that the panel or the options name, raw or final."""
    asked = [(recipe.column or name, *recipe.inputs) for name, recipe in options.series.items()]
    stored = [recipe.inputs for recipe in memory.recipes.values()]
    return list(
        dict.fromkeys([*memory.series, *(name for names in asked + stored for name in names)])
    )


def add_macro(draft: Draft, sheets: Sequence[Sheet]) -> None:
    observed = observe(draft, sheets)
    known = set(draft.memory.series)
    _plan(draft, observed)
    recipes, before = draft.memory.recipes, dict(draft.raw)
    changes = _take(draft, observed, scenario=False)
    incomplete, undefined = {}, []
    for name, recipe in recipes.items():
        if name in known and not observed.keys() & set(recipe.inputs):
            continue
        new = derive(recipe, draft.raw, draft.frequency)
        old = derive(recipe, before if name in known else {}, draft.frequency)
        # Only what the raw data changed is written, so values that were sent as final stay.
        was, now = old.values.align(new.values)
        written = now[was != now]
        if name in changes:
            written = pd.concat([written.drop(changes[name].index, errors="ignore"), changes[name]])
        changes[name] = written
        if fresh := new.incomplete - (old.incomplete - {max(old.incomplete, default=0)}):
            incomplete[name] = " and ".join(map(draft.frequency.label, sorted(fresh)))
        if new.undefined > old.undefined:
            undefined.append(name)
    if incomplete:
        which = listing(f"{name} ({periods})" for name, periods in incomplete.items())
        draft.warn(
            "period_incomplete",
            f"macro: no value where the raw data covers only part of the period: {which}.",
        )
    if undefined:
        draft.warn(
            "values_undefined",
            "macro: logs of values that are not positive, and quotients by 0, are missing in "
            f"{listing(undefined)}.",
        )
    _write(draft, changes)
    table = draft.tables.get("macro", pd.DataFrame())
    if empty := [
        n for n in draft.memory.series if n not in known and table.get(n, pd.Series()).isna().all()
    ]:
        draft.warn("series_empty", f"macro: their recipes leave no value of {listing(empty)}.")


def _plan(draft: Draft, observed: Mapping[str, Observations]) -> None:
    """Give each new series its recipe. A series that has one keeps it for ever."""
    options, memory, months = draft.options.macro, draft.memory, draft.frequency.months
    asked = {n: r.model_copy(update={"column": r.column or n}) for n, r in options.series.items()}
    used = {
        name for recipe in (*asked.values(), *memory.recipes.values()) for name in recipe.inputs
    }
    if options.keep_others or not asked:
        asked |= {name: Series(column=name) for name in observed if name not in used | set(asked)}
    asked = {name: recipe for name, recipe in asked.items() if name not in memory.series}
    recipes, averaged, coded = dict(memory.recipes), [], []
    for name, recipe in asked.items():
        if name.casefold() == "period":
            raise table_refusal("macro", "A series may not be called `period`.")
        for column in recipe.inputs:
            if column not in observed and column not in draft.raw:
                have = listing(
                    h for sheet in draft.sheets if sheet.ledger.table == "macro" for h in sheet.uses
                )
                raise table_refusal(
                    "macro",
                    f"The series {name!r} needs {column!r}, which no file has values of. There "
                    f"are {have}.",
                )
            if column in memory.series and column not in draft.raw:
                raise table_refusal(
                    "macro",
                    f"The series {name!r} cannot be added to a panel that has {column!r} as a "
                    "final series. Make a new panel.",
                )
        finer = any(_spacing(draft, n, observed.get(n)) < months for n in recipe.inputs)
        aggregate = recipe.aggregate or options.aggregate
        if aggregate == "volatility" and not finer and recipe.aggregate:
            raise table_refusal(
                "macro", f"The volatility {name!r} needs data finer than {draft.frequency}."
            )
        if finer and aggregate is None:
            averaged.append(name)
        steps = options.transform if recipe.transform is None else recipe.transform
        code = observed[recipe.inputs[0]].code if recipe.inputs[0] in observed else None
        if steps is None and code and len(recipe.inputs) == 1 and aggregate != "volatility":
            steps = FRED_CODES[code]
            coded.append(name)
        steps = tuple(step for step in steps or () if step != "none") or None
        recipe = recipe.model_copy(
            update={"aggregate": (aggregate or "mean") if finer else None, "transform": steps}
        )
        # A series that another is made from needs its raw history too.
        if recipe != Series(column=name) or sum(name in r.inputs for r in asked.values()) > 1:
            recipes[name] = recipe
    if averaged:
        draft.warn(
            "series_averaged",
            f"macro: each period has the mean of {listing(averaged)}. `aggregate` chooses another "
            "way.",
        )
    if coded:
        draft.warn(
            "codes_applied",
            f"macro: the file's transformation codes were applied to {listing(coded)}. "
            "`transform` overrides them.",
        )
    if asked and memory.series:
        draft.warn("series_added", f"macro: new to the panel: {listing(asked)}.")
    limits.within(len(memory.series) + len(asked), limits.SERIES, "macro series")
    draft.remember(series=(*memory.series, *asked), recipes=recipes)


def _spacing(draft: Draft, name: str, given: Observations | None) -> int:
    if name in draft.raw or given is None:
        return draft.raw[name].spacing
    spacing = given.dates.spacing()
    # A few scattered values do not make a series quarterly or annual.
    if (
        spacing is not None
        and spacing > draft.frequency.months
        and not _is_regular(given, spacing, 3)
    ):
        spacing = max(draft.frequency.months, given.dates.span())
    return (given.dates.span() or draft.frequency.months) if spacing is None else spacing


def _is_regular(given: Observations, spacing: int, least: int) -> bool:
    gaps = np.diff(np.unique(given.dates.days))
    return len(gaps) + 1 >= least and bool(np.median(gaps) < 31 * spacing + 5)


def _take(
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
        spacing, own = _spacing(draft, name, given), given.dates.spacing()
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


def _refuse_parts_of_periods(draft: Draft, given: Observations) -> None:
    """January is no value for a quarter, unless all quarters are labelled by their first month."""
    dates, frequency = given.dates, draft.frequency
    parts = (dates.months != DAILY) & (dates.months < frequency.months)
    if parts.any() and (dates.spacing() or 0) < frequency.months:
        parts &= frequency.last_days(dates.periods(frequency)) - dates.days >= 31
        cause = (
            f"This is part of a period, but the series has one value for each {frequency} period."
        )
        draft.refuse(given.places[parts], "period", cause)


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


def _write(draft: Draft, changes: Mapping[str, pd.Series]) -> None:
    old = draft.tables.pop("macro", pd.DataFrame({"period": np.zeros(0, np.int64)}))
    table = _table(draft.memory.series, changes, old)
    if len(table):
        draft.tables["macro"] = table


def _table(
    names: Sequence[str], changes: Mapping[str, pd.Series], old: pd.DataFrame
) -> pd.DataFrame:
    periods = np.unique(
        np.concatenate([old["period"], *(each.index for each in changes.values())])
    ).astype(np.int64)
    limits.within(len(periods), limits.PERIODS, "periods")
    grid = (
        old.set_index("period")
        .reindex(index=periods, columns=list(names))
        .to_numpy(float, copy=True)
    )
    for position, name in enumerate(names):
        if name in changes:
            grid[np.searchsorted(periods, changes[name].index), position] = changes[name].to_numpy()
    some = ~np.isnan(grid).all(axis=1)
    table = pd.DataFrame(grid[some], columns=list(names))
    return pd.concat([pd.DataFrame({"period": periods[some]}), table], axis=1)


def scenario_rows(draft: Draft, sheets: Sequence[Sheet]) -> pd.DataFrame:
    """Future rows of the table. The history before their first period feeds their recipes."""
    frequency, observed = draft.frequency, observe(draft, sheets)
    if not observed:
        raise table_refusal("scenario", f"It has no value of {listing(draft.memory.series)}.")
    first = min(int(given.dates.periods(frequency).min()) for given in observed.values())
    eve = int(frequency.last_days(first - 1))
    history = draft.raw = {name: raw.until(eve) for name, raw in draft.raw.items()}
    draft.raw = dict(history)
    found = _take(draft, observed, scenario=True)
    for name, recipe in draft.memory.recipes.items():
        sent = [
            column for column in recipe.inputs if draft.raw.get(column) is not history.get(column)
        ]
        if sent and name not in found:
            derived = derive(recipe, draft.raw, frequency).values
            found[name] = derived[derived.index >= first]
            if len(found[name]) < len(np.unique(observed[sent[0]].dates.periods(frequency))):
                message = (
                    f"scenario: {name} lacks some periods, as its recipe needs more of "
                    f"{listing(recipe.inputs)} than the scenario and the history give."
                )
                draft.warn("scenario_incomplete", message)
    names = [name for name in draft.memory.series if name in found and found[name].notna().any()]
    if not names:
        raise table_refusal(
            "scenario",
            "It gives no value of any series. " + " ".join(n.message for n in draft.notices),
        )
    return _table(names, found, pd.DataFrame({"period": np.zeros(0, np.int64)}))
