"""The steps of reading or updating a panel, from its sheets to its tidy tables."""

from collections.abc import Callable, Container, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from creditcycle.data import limits, units
from creditcycle.data.builder import MODELLED, SOURCES, PanelBuilder, Sheets
from creditcycle.data.inference import find_scale
from creditcycle.data.macro import table as macro
from creditcycle.data.options import DEFAULT_STATE, ReadOptions
from creditcycle.data.readers.read_log import notices
from creditcycle.data.readers.sheet import Sheet
from creditcycle.data.tables import cells, counting, counts, events, frames, history, rates
from creditcycle.data.tables.cells import table_refusal
from creditcycle.errors import InputError, Problem

_READERS: dict[str, Callable[[PanelBuilder, Sequence[Sheet]], None]] = {
    "macro": macro.add_macro,
    "transitions": counts.add_counts,
    "defaults": counts.add_counts,
    "lgd": rates.add_lgd,
    "edf": rates.add_edf,
    "exposures": counts.add_counts,
    "events": events.add_events,
    "ratings": history.add_history,
}
_LONG_GAP_YEARS = 10

Recount = tuple[dict[str, pd.DataFrame], dict[str, np.ndarray]]
"""By table: its counts, and for one that was counted before, the periods whose counts changed.
The counts need then cover only those periods."""


def fill(builder: PanelBuilder, sheets: Sheets) -> None:
    """Read the sheets into the builder. Counted tables come first, so that given rows win."""
    builder.sheets = [sheet for each in sheets.values() for sheet in each]
    builder.scale = find_scale(builder, sheets)
    before = snapshot(builder)
    for table in SOURCES:
        if table in sheets:
            _READERS[table](builder, sheets[table])
    history.extend_to_end(builder)
    if "exposures" in sheets and "events" not in builder.tables and not builder.metadata.counted:
        raise table_refusal("exposures", "They need the table `events`, the list of defaults.")
    if "events" in sheets or "exposures" in sheets:
        recount(builder, before, "events", given=sheets)
    if "ratings" in sheets or builder.metadata.history_end != before.metadata.history_end:
        recount(builder, before, "ratings", given=sheets)
    for source in _COUNTERS.keys() & sheets.keys() - set(builder.metadata.counted.values()):
        cause = "Nothing is counted from it: it gives no rows, or only tables that the panel has."
        hint = " Counts of defaults need the table `exposures`." if source == "events" else ""
        raise table_refusal(source, cause + hint)
    for table in MODELLED:
        if table in sheets:
            _READERS[table](builder, sheets[table])
    _remember_options(builder)
    _check_span(builder)


def snapshot(builder: PanelBuilder) -> PanelBuilder:
    return replace(builder, tables=dict(builder.tables), notices=[], counting={})


def recount(
    builder: PanelBuilder, before: PanelBuilder, source: str, given: Container[str] = ()
) -> None:
    """Replace the periods whose counts the source's change alters. Corrections elsewhere stay."""
    new, changed = _COUNTERS[source](before, builder)
    for table in dict.fromkeys([*new, *changed]):
        rows, current = new.get(table), builder.tables.get(table)
        has_rows = rows is not None and len(rows) > 0
        if has_rows and table not in builder.metadata.counted:
            if current is not None or table in given:
                builder.warn(
                    "not_counted", f"{table}: the panel has it, so {source} does not give it."
                )
            else:
                builder.update_metadata(counted=builder.metadata.counted | {table: source})
        if builder.metadata.counted.get(table) != source:
            continue
        if current is not None and table in changed:
            parts = [current[~current["period"].isin(changed[table])]]
            if rows is not None:
                rows = _arranged(builder, table, rows[rows["period"].isin(changed[table])])
                parts.append(rows.assign(id="") if "id" in current else rows)
            rows = frames.stack(parts)
        if rows is not None:
            cells.store(builder, table, rows)


def _arranged(builder: PanelBuilder, table: str, rows: pd.DataFrame) -> pd.DataFrame:
    return frames.arranged(table, rows, (*builder.scale.ratings, DEFAULT_STATE))


def _recount_events(before: PanelBuilder, builder: PanelBuilder) -> Recount:
    old, new = events.count_events(before), events.count_events(builder)
    changed = {}
    for table, rows in old.items():
        was, now = (_arranged(builder, table, each) for each in (rows, new.get(table, rows[:0])))
        changed[table] = frames.difference(was, now, ["period"]).periods
    return new, changed


def _recount_history(before: PanelBuilder, builder: PanelBuilder) -> Recount:
    if not counting.has_history(before):
        return counting.count_history(builder), {}
    changed = counting.changed_periods(before, builder)
    old_end, end = (side.metadata.history_end or 0 for side in (before, builder))
    needed = np.concatenate([*changed.values(), np.arange(old_end, end) + 1])
    if builder.tables.keys() >= changed.keys():
        span = range(needed.min(), needed.max() + 1) if len(needed) else range(0)
        new = counting.count_history(builder, span)
    else:
        new = counting.count_history(builder)
    for table, rows in new.items():
        changed[table] = np.union1d(changed[table], rows["period"][rows["period"] > old_end])
    return new, changed


_COUNTERS = {"events": _recount_events, "ratings": _recount_history}


def _remember_options(builder: PanelBuilder) -> None:
    habits = dict(builder.metadata.habits)
    for sheet in builder.sheets:
        found = {name: sheet.read_log.found.get(name) for name in ("decimal", "day_first")}
        found |= {"unit": sheet.options.unit, "units": sheet.options.units or None}
        remembered = sheet.remembered.model_copy(
            update={k: v for k, v in found.items() if v is not None}
        )
        if remembered != ReadOptions():
            habits[sheet.signature] = remembered
        by_column = map(units.share_in, sheet.options.units.values())
        for unit in (sheet.options.unit, *by_column, sheet.rate_unit):
            if unit in ("percent", "basis_points"):
                habits[sheet.read_log.table] = ReadOptions.of(unit=unit)
    builder.update_metadata(habits=habits)


def _check_span(builder: PanelBuilder) -> None:
    periods = {t: builder.tables[t]["period"].to_numpy() for t in MODELLED if t in builder.tables}
    if not periods:
        said = (*notices(sheet.read_log for sheet in builder.sheets), *builder.notices)
        reasons = [notice.message for notice in said if not notice.code.endswith("assumed")]
        cause = " ".join(["The panel would have no rows.", *reasons[:5]])
        table = builder.sheets[0].read_log.table if builder.sheets else None
        raise InputError(cause, [Problem(table=table, cause=cause)])
    label = builder.frequency.label
    first, last = min(p[0] for p in periods.values()), max(p[-1] for p in periods.values())
    limits.within(last - first + 1, limits.PERIODS, f"periods from {label(first)} to {label(last)}")
    for table, each in periods.items():
        gaps = np.diff(each)
        if gaps.max(initial=0) > _LONG_GAP_YEARS * builder.frequency.per_year:
            start, end = (label(each[gaps.argmax() + side]) for side in (0, 1))
            message = f"{table}: there is no row between {start} and {end}. Is a year mistyped?"
            builder.warn("long_gap", message)
