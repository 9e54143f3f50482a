"""The report and the warnings of a panel that was just read or updated."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from creditcycle.data.builder import MODELLED, TABLES, PanelBuilder
from creditcycle.data.readers.read_log import counted, notices
from creditcycle.data.report import ChangeReport, Report, TableReport
from creditcycle.data.tables import frames
from creditcycle.data.tables.history import of_firms
from creditcycle.errors import Notice, listing


def summarise(
    builder: PanelBuilder, before: Mapping[str, pd.DataFrame]
) -> tuple[Report, list[Notice]]:
    warnings = notices(sheet.read_log for sheet in builder.sheets) + builder.notices
    if applied := {rule: count for rule, count in builder.counting.items() if count}:
        rules = "; ".join(f"{rule}: {count:,}" for rule, count in applied.items())
        warnings.append(Notice("history_counted", f"ratings: {rules}."))
    changes = []
    for table in TABLES if builder.is_update else ():
        old, new = before.get(table), builder.tables.get(table)
        if old is not new:
            difference = _difference(builder, table, old, new)
            sizes = {kind: len(periods) for kind, periods in vars(difference).items()}
            changes.append(ChangeReport(table=table, **sizes))
            warnings += _change_notices(builder, table, difference)
    if builder.is_update and not any(c.added or c.replaced or c.removed for c in changes):
        warnings.append(Notice("nothing_changed", "The update changed no value of any table."))
    report = Report(
        frequency=builder.frequency,
        ratings=builder.scale.ratings,
        files=tuple(sheet.report() for sheet in builder.sheets),
        tables=tuple(_table_report(builder, name) for name in MODELLED if name in builder.tables),
        series=builder.metadata.recipes,
        rating_labels=builder.rating_labels,
        counting=builder.counting,
        changes=tuple(changes),
    )
    return report, warnings


def _table_report(builder: PanelBuilder, name: str) -> TableReport:
    rows = builder.tables[name]
    return TableReport(
        table=name,
        rows=len(rows),
        first_period=builder.frequency.label(rows["period"].iloc[0]),
        last_period=builder.frequency.label(rows["period"].iloc[-1]),
        columns=tuple(rows.columns),
        counted_from=builder.metadata.counted.get(name),
    )


def _difference(
    builder: PanelBuilder, table: str, old: pd.DataFrame | None, new: pd.DataFrame | None
) -> frames.Difference:
    some = old if new is None else new
    assert some is not None
    old, new = (some[:0] if rows is None else rows for rows in (old, new))
    if table == "macro":
        was, now = old.set_index("period").align(new.set_index("period"))
        had, has, periods = was.notna().to_numpy(), now.notna().to_numpy(), was.index.to_numpy()
        kinds = (has & ~had, has & had & (was.to_numpy() != now.to_numpy()), had & ~has)
        return frames.Difference(*(periods[np.nonzero(kind)[0]] for kind in kinds))
    if table == "ratings":
        if builder.changed_firms is not None:
            old, new = (of_firms(rows, builder.changed_firms) for rows in (old, new))
        by_day = frames.difference(old, new, ["date", "firm"])
        return frames.Difference(*map(builder.frequency.of_days, vars(by_day).values()))
    if "id" in old or "id" in new:
        old, new = (rows if "id" in rows else rows.assign(id="") for rows in (old, new))
    labels = [name for name in old.columns if frames.is_text(old[name])]
    return frames.difference(old, new, ["period", *labels])


def _change_notices(
    builder: PanelBuilder, table: str, difference: frames.Difference
) -> list[Notice]:
    found = []
    for kind, periods in vars(difference).items():
        if len(periods):
            what = counted(len(periods), "value" if table == "macro" else "row")
            when = listing(map(builder.frequency.label, np.unique(periods)), 4)
            found.append(Notice(f"data_{kind}", f"{table}: {what} {kind}, in {when}."))
    return found
