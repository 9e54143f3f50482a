"""The table `macro`: final values as they come, and raw ones through their recipes."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from creditcycle.errors import listing
from creditcycle.panel import limits
from creditcycle.panel.draft import Draft, Memory
from creditcycle.panel.files.sheet import Sheet
from creditcycle.panel.options import MacroOptions
from creditcycle.panel.recipes import derive
from creditcycle.panel.tables.cells import table_refusal
from creditcycle.panel.tables.intake import take_in
from creditcycle.panel.tables.observations import observe
from creditcycle.panel.tables.planning import plan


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
    plan(draft, observed)
    recipes, before = draft.memory.recipes, dict(draft.raw)
    changes = take_in(draft, observed, scenario=False)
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
    history = {name: raw.until(eve) for name, raw in draft.raw.items()}
    draft.raw = dict(history)
    found = take_in(draft, observed, scenario=True)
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
