"""The table `macro`: final values as they come, and raw ones through their recipes."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from creditcycle.data import limits
from creditcycle.data.builder import PanelBuilder, PanelMetadata
from creditcycle.data.macro.observations import read_observations
from creditcycle.data.macro.recipes import derive
from creditcycle.data.macro.scenario_calendar import months_covered, on_calendar
from creditcycle.data.macro.transforms import choose_recipes
from creditcycle.data.macro.updates import apply_observations
from creditcycle.data.options import MacroOptions
from creditcycle.data.readers.sheet import Sheet
from creditcycle.data.tables.cells import table_refusal
from creditcycle.errors import listing


def known_names(metadata: PanelMetadata, options: MacroOptions) -> list[str]:
    """Every series that the panel or the options name, raw or final."""
    asked = [(recipe.column or name, *recipe.inputs) for name, recipe in options.series.items()]
    stored = [recipe.inputs for recipe in metadata.recipes.values()]
    return list(
        dict.fromkeys([*metadata.series, *(name for names in asked + stored for name in names)])
    )


def add_macro(builder: PanelBuilder, sheets: Sequence[Sheet]) -> None:
    observed = read_observations(builder, sheets)
    known = set(builder.metadata.series)
    choose_recipes(builder, observed)
    recipes, before = builder.metadata.recipes, dict(builder.raw)
    changes = apply_observations(builder, observed, scenario=False)
    incomplete, undefined = {}, []
    for name, recipe in recipes.items():
        if name in known and not observed.keys() & set(recipe.inputs):
            continue
        new = derive(recipe, builder.raw, builder.frequency)
        old = derive(recipe, before if name in known else {}, builder.frequency)
        # Only what the raw data changed is written, so values that were sent as final stay.
        was, now = old.values.align(new.values)
        written = now[was != now]
        if name in changes:
            written = pd.concat([written.drop(changes[name].index, errors="ignore"), changes[name]])
        changes[name] = written
        if fresh := new.incomplete - (old.incomplete - {max(old.incomplete, default=0)}):
            incomplete[name] = " and ".join(map(builder.frequency.label, sorted(fresh)))
        if new.undefined > old.undefined:
            undefined.append(name)
    if incomplete:
        which = listing(f"{name} ({periods})" for name, periods in incomplete.items())
        builder.warn(
            "period_incomplete",
            f"macro: no value where the raw data covers only part of the period: {which}.",
        )
    if undefined:
        builder.warn(
            "values_undefined",
            "macro: logs of values that are not positive, and quotients by 0, are missing in "
            f"{listing(undefined)}.",
        )
    _write(builder, changes)
    table = builder.tables.get("macro", pd.DataFrame())
    if empty := [
        n
        for n in builder.metadata.series
        if n not in known and table.get(n, pd.Series()).isna().all()
    ]:
        builder.warn("series_empty", f"macro: their recipes leave no value of {listing(empty)}.")


def _write(builder: PanelBuilder, changes: Mapping[str, pd.Series]) -> None:
    old = builder.tables.pop("macro", pd.DataFrame({"period": np.zeros(0, np.int64)}))
    table = _table(builder.metadata.series, changes, old)
    if len(table):
        builder.tables["macro"] = table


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


def scenario_rows(builder: PanelBuilder, sheets: Sequence[Sheet]) -> pd.DataFrame:
    """Future rows of the table. The history before their first period feeds their recipes.

    `attrs["span"]` is the most periods that one of the given values covered.
    """
    frequency, observed = builder.frequency, read_observations(builder, sheets)
    if not observed:
        raise table_refusal("scenario", f"It has no value of {listing(builder.metadata.series)}.")
    span = max(max(map(months_covered, observed.values())) // frequency.months, 1)
    observed = on_calendar(builder, observed)
    first = min(int(given.dates.periods(frequency).min()) for given in observed.values())
    eve = int(frequency.last_days(first - 1))
    history = {name: raw.until(eve) for name, raw in builder.raw.items()}
    builder.raw = dict(history)
    found = apply_observations(builder, observed, scenario=True)
    incomplete = []
    for name, recipe in builder.metadata.recipes.items():
        sent = [
            column for column in recipe.inputs if builder.raw.get(column) is not history.get(column)
        ]
        if sent and name not in found:
            derived = derive(recipe, builder.raw, frequency).values
            found[name] = derived[derived.index >= first]
            if len(found[name]) < len(np.unique(observed[sent[0]].dates.periods(frequency))):
                incomplete.append(name)
    if incomplete:
        message = (
            f"scenario: Some periods of {listing(incomplete)} get no value. The file covers only "
            "part of such a period, or the recipe needs values that it and the history lack."
        )
        builder.warn("scenario_incomplete", message)
    names = [
        name for name in builder.metadata.series if name in found and found[name].notna().any()
    ]
    if not names:
        raise table_refusal(
            "scenario",
            "It gives no value of any series. " + " ".join(n.message for n in builder.notices),
        )
    rows = _table(names, found, pd.DataFrame({"period": np.zeros(0, np.int64)}))
    rows.attrs["span"] = span
    return rows
