"""The steps of reading or updating a panel, from its sheets to a finished draft."""

from collections.abc import Callable, Container, Sequence
from dataclasses import replace

import numpy as np

from creditcycle.errors import InputError, Problem
from creditcycle.panel import limits
from creditcycle.panel.draft import MODELLED, SOURCES, Draft, Sheets
from creditcycle.panel.files.ledger import notices
from creditcycle.panel.files.sheet import Sheet
from creditcycle.panel.inference import find_scale
from creditcycle.panel.options import DEFAULT_STATE, ReadOptions
from creditcycle.panel.tables import cells, counts, events, frames, history, macro, rates
from creditcycle.panel.tables.cells import table_refusal
from creditcycle.panel.tables.counting import count_history

_READERS: dict[str, Callable[[Draft, Sequence[Sheet]], None]] = {
    "macro": macro.add_macro,
    "transitions": counts.add_counts,
    "defaults": counts.add_counts,
    "lgd": rates.add_lgd,
    "edf": rates.add_edf,
    "exposures": counts.add_counts,
    "events": events.add_events,
    "ratings": history.add_history,
}
_COUNTERS = {"events": events.count_events, "ratings": count_history}
_LONG_GAP_YEARS = 10


def fill(draft: Draft, sheets: Sheets) -> None:
    """Read the sheets into the draft. Counted tables come first, so that given rows win."""
    draft.sheets = [sheet for each in sheets.values() for sheet in each]
    draft.scale = find_scale(draft, sheets)
    before = snapshot(draft)
    for table in SOURCES:
        if table in sheets:
            _READERS[table](draft, sheets[table])
    history.extend_to_end(draft)
    if "exposures" in sheets and "events" not in draft.tables and not draft.memory.counted:
        raise table_refusal("exposures", "They need the table `events`, the list of defaults.")
    if "events" in sheets or "exposures" in sheets:
        recount(draft, before, "events", given=sheets)
    if "ratings" in sheets or draft.memory.history_end != before.memory.history_end:
        recount(draft, before, "ratings", given=sheets)
    for source in _COUNTERS.keys() & sheets.keys() - set(draft.memory.counted.values()):
        cause = "Nothing is counted from it: it gives no rows, or only tables that the panel has."
        hint = " Counts of defaults need the table `exposures`." if source == "events" else ""
        raise table_refusal(source, cause + hint)
    for table in MODELLED:
        if table in sheets:
            _READERS[table](draft, sheets[table])
    _learn_habits(draft)
    _check_span(draft)


def snapshot(draft: Draft) -> Draft:
    return replace(draft, tables=dict(draft.tables), notices=[], counting={})


def recount(draft: Draft, before: Draft, source: str, given: Container[str] = ()) -> None:
    """Replace the periods whose counts the source's change alters. Corrections elsewhere stay."""
    count, states = _COUNTERS[source], (*draft.scale.ratings, DEFAULT_STATE)
    old, new = count(before), count(draft)
    for table in dict.fromkeys([*new, *old]):
        rows = frames.arranged(table, new[table] if table in new else old[table][:0], states)
        if len(rows) and table not in draft.memory.counted:
            if table in draft.tables or table in given:
                draft.warn(
                    "not_counted", f"{table}: the panel has it, so {source} does not give it."
                )
            else:
                draft.remember(counted=draft.memory.counted | {table: source})
        if draft.memory.counted.get(table) != source:
            continue
        if table in draft.tables and table in old:
            earlier, current = frames.arranged(table, old[table], states), draft.tables[table]
            changed = frames.difference(earlier, rows, ["period"]).periods
            rows = rows[rows["period"].isin(changed)]
            rows = rows.assign(id="") if "id" in current else rows
            rows = frames.stack([current[~current["period"].isin(changed)], rows])
        cells.store(draft, table, rows)


def _learn_habits(draft: Draft) -> None:
    habits = dict(draft.memory.habits)
    for sheet in draft.sheets:
        found = {name: sheet.ledger.found.get(name) for name in ("decimal", "day_first")}
        found["unit"] = sheet.options.unit
        habit = sheet.habit.model_copy(update={k: v for k, v in found.items() if v is not None})
        if habit != ReadOptions():
            habits[sheet.signature] = habit
        if sheet.options.unit not in (None, "fraction"):
            habits[sheet.ledger.table] = ReadOptions(unit=sheet.options.unit)
    draft.remember(habits=habits)


def _check_span(draft: Draft) -> None:
    periods = {t: draft.tables[t]["period"].to_numpy() for t in MODELLED if t in draft.tables}
    if not periods:
        said = (*notices(sheet.ledger for sheet in draft.sheets), *draft.notices)
        reasons = [notice.message for notice in said if not notice.code.endswith("assumed")]
        cause = " ".join(["The panel would have no rows.", *reasons[:5]])
        table = draft.sheets[0].ledger.table if draft.sheets else None
        raise InputError(cause, [Problem(table=table, cause=cause)])
    label = draft.frequency.label
    first, last = min(p[0] for p in periods.values()), max(p[-1] for p in periods.values())
    limits.within(last - first + 1, limits.PERIODS, f"periods from {label(first)} to {label(last)}")
    for table, each in periods.items():
        gaps = np.diff(each)
        if gaps.max(initial=0) > _LONG_GAP_YEARS * draft.frequency.per_year:
            start, end = (label(each[gaps.argmax() + side]) for side in (0, 1))
            message = f"{table}: there is no row between {start} and {end}. Is a year mistyped?"
            draft.warn("long_gap", message)
