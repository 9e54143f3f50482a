"""A list of dated defaults, counted against the exposures of another file."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd

from creditcycle.data.builder import PanelBuilder
from creditcycle.data.readers.read_log import counted
from creditcycle.data.readers.sheet import Sheet
from creditcycle.data.tables import cells, frames, rates


def add_events(builder: PanelBuilder, sheets: Sequence[Sheet]) -> None:
    new = cells.read_sheets(builder, sheets, partial(_read, builder), optional=lambda _: True)
    cells.store(builder, "events", cells.merged_by_period(builder, "events", new))


def _read(builder: PanelBuilder, sheet: Sheet, like: pd.DataFrame | None) -> pd.DataFrame:
    """Attributes are those of the exposures and those asked for: such lists have many columns."""
    columns = rates.default_rows(builder, sheet)
    if like is not None:
        wanted = frames.attributes_of("events", like)
    else:
        wanted = [*_cell_columns(builder.tables), *(sheet.options.attributes or ())]
    exposures = builder.tables.get("exposures")
    for name in wanted:
        if (found := sheet.find(name)) and found != name:
            sheet.rename(found, name)
    names = [name for name in dict.fromkeys(wanted) if name in sheet.columns]
    columns |= cells.attributes(builder, sheet, names, exposures if like is None else like)
    # Null for a loss only says that it is not known yet.
    remove = sheet.nulls("ead") if "ead" in sheet.columns else sheet.nulls("lgd", "recovery_rate")
    return cells.frame(builder, sheet, columns, remove & builder.is_update)


def _cell_columns(tables: Mapping[str, pd.DataFrame]) -> list[str]:
    """The attributes that tell the exposures of one period apart."""
    if "exposures" not in tables:
        return []
    exposures = tables["exposures"]
    names = frames.attributes_of("exposures", exposures)
    text = [name for name in names if frames.is_text(exposures[name])]
    if exposures.duplicated(["period", *text]).any():
        return names
    return text if exposures["period"].duplicated().any() else []


def count_events(builder: PanelBuilder) -> dict[str, pd.DataFrame]:
    """`defaults` if there are exposures, and `lgd`. Both cover only the exposures' cells."""
    events, exposures = builder.tables.get("events"), builder.tables.get("exposures")
    if events is None:
        return {} if exposures is None else {"defaults": exposures.assign(defaults=0)}
    found = {}
    if exposures is not None:
        key = ["period", *_cell_columns(builder.tables)]
        if lacking := [name for name in key if name not in events]:
            cause = f"They lack {lacking[0]!r}, by which the exposures are split."
            raise cells.table_refusal("events", cause)
        cell = frames.positions_in(exposures, events, key)
        defaults = exposures.assign(defaults=np.bincount(cell[cell >= 0], minlength=len(exposures)))
        for row in defaults[defaults["defaults"] > defaults["exposures"]].to_dict("records"):
            cause = (
                f"There are more defaults ({row['defaults']}) than exposures ({row['exposures']}) "
                f"in a cell of {builder.frequency.label(row['period'])}."
            )
            raise cells.table_refusal("events", cause)
        _warn_of_coverage(builder, events["period"], exposures["period"], cell < 0)
        found["defaults"], events = defaults, events[cell >= 0]
    costed = events["lgd"].notna()
    if costed.any() and not costed.all():
        message = f"events: no LGD for {counted((~costed).sum(), 'default')} without amounts."
        builder.warn("events_without_lgd", message)
    return found | {"lgd": events[costed].drop(columns="id", errors="ignore")}


def _warn_of_coverage(
    builder: PanelBuilder, events: pd.Series, exposures: pd.Series, lost: np.ndarray
) -> None:
    label = builder.frequency.label
    if lost.any():
        first, last = label(events[lost].min()), label(events[lost].max())
        message = f"events: {counted(lost.sum(), 'default')} from {first} to {last} left out"
        builder.warn(
            "events_without_exposures", f"{message}: their period or cell has no exposures."
        )
    if exposures.min() < events.min() or exposures.max() > events.max():
        message = f"events: they run from {label(events.min())} to {label(events.max())}."
        builder.warn(
            "exposures_beyond_events", f"{message} Exposures outside that have 0 defaults."
        )
