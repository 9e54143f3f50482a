"""The tables of counts: `transitions`, `defaults` and `exposures`."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from creditcycle.data.builder import REMOVE, PanelBuilder
from creditcycle.data.options import DEFAULT_STATE, WITHDRAWN
from creditcycle.data.readers import date_columns, values
from creditcycle.data.readers.sheet import Sheet
from creditcycle.data.tables import cells, default_rates, frames, headers
from creditcycle.data.tables.summed_levels import drop_totals

_RATED = ("from", "to", "rating")
_TOO_MANY = "There are more defaults than exposures."


def add_counts(builder: PanelBuilder, sheets: Sequence[Sheet]) -> None:
    table = sheets[0].read_log.table
    new = cells.read_sheets(builder, sheets, partial(_read, builder))
    labels = [name for name in new.columns if name.strip() in _RATED and name not in _RATED]
    measures = frames.measures_of(table, new)
    key = [name for name in new.columns if name not in (*measures, REMOVE, *labels)]
    cells.refuse_duplicates(builder, new, [*key, *labels], _advice(builder, sheets))
    new = _pooled(builder, table, new.drop(columns=labels), key)
    if table == "transitions":
        new[REMOVE] |= new["count"] == 0
        _warn_of_odd_moves(builder, new, key)
    rows = cells.merged(builder, table, new, _identity(builder, table, new, key))
    if "defaults" in rows and len(wrong := rows.index[rows["defaults"] > rows["exposures"]]):
        column = "defaults" if "defaults" in builder.sheet_at(wrong[0]).columns else "exposures"
        builder.refuse(wrong, column, _TOO_MANY)
    cells.store(builder, table, rows)


def _warn_of_odd_moves(builder: PanelBuilder, moves: pd.DataFrame, key: list[str]) -> None:
    if builder.is_update or not len(moves):
        return
    counts = moves["count"].fillna(0)
    if not counts[moves["from"].astype("str") == moves["to"].astype("str")].any():
        message = "transitions: no firm keeps its rating. The counts must include those that do."
        builder.warn("no_stayers", message)
    totals = np.bincount(frames.group_codes(moves, [name for name in key if name != "to"]), counts)
    if len(totals) > 2 and (np.abs(totals - 100) <= 1).all():
        message = "transitions: each rating's row adds up to 100. They must be counts."
        message += " Shares need a column `issuers` beside their matrix."
        builder.warn("possible_shares", message)


def _advice(builder: PanelBuilder, sheets: Sequence[Sheet]) -> str:
    spacings = [date_columns.dates(sheet, "period").spacing() for sheet in sheets]
    finer = any(months is not None and months < builder.frequency.months for months in spacings)
    return f" The dates are finer than {builder.frequency}: is `frequency` right?" if finer else ""


def _read(builder: PanelBuilder, sheet: Sheet, like: pd.DataFrame | None) -> pd.DataFrame:
    table = sheet.read_log.table
    own, among_rates = (
        frames.OWN_COLUMNS[table],
        like is not None and frames.holds_rates(table, like),
    )
    columns: dict[str, Any] = {"period": cells.periods(builder, sheet, counts=True)}
    if default_rates.gives_rates(builder, sheet) or among_rates:
        own, measures = (*own, "rate"), ["exposures", "rate"]
        columns |= default_rates.measures(builder, sheet, like)
    else:
        measures = [name for name in own if name in frames.MEASURES]
        columns |= _counts(builder, sheet, measures)
    names = cells.attribute_names(builder, sheet, own)
    if table == "transitions":
        if "rating" in names:
            cause = "It has both `from` and `rating`, which mean the same here. `ignore` one."
            raise sheet.read_log.refusal(cause, "rating")
        columns |= _moves(builder, sheet, columns["count"])
    elif "defaults" in columns:
        too_many = (columns["defaults"] > columns["exposures"]) & (columns["exposures"] >= 0)
        sheet.flag(too_many, "defaults", _TOO_MANY)
        _refuse_dashes(sheet, "defaults", columns["exposures"] > 0, columns["defaults"])
    elif "rate" in columns:
        _refuse_dashes(sheet, "rate", sheet.kept, columns["rate"])
    drop_totals(sheet, names, columns, like)
    columns |= cells.attributes(builder, sheet, names, like)
    if builder.options.groups:  # Rows that the groups pool are no duplicates.
        columns |= {f"\t{name}": sheet.columns[name].labels() for name in _RATED if name in columns}
    return cells.frame(builder, sheet, columns, sheet.nulls(*measures))


def _counts(builder: PanelBuilder, sheet: Sheet, names: list[str]) -> dict[str, np.ndarray]:
    if sheet.read_log.table not in builder.tables:
        headers.require(sheet, *names)
    default_rates.refuse_annualised_counts(builder, sheet)
    absent = np.full(len(sheet.rows), np.nan)
    return {name: values.counts(sheet, name) if name in sheet.columns else absent for name in names}


def _refuse_dashes(sheet: Sheet, name: str, exposed: np.ndarray, defaults: np.ndarray) -> None:
    """Accountants write 0 as a dash, and leaving those rows out would raise the default rate."""
    if name in sheet.columns and not (defaults == 0).any():
        column = sheet.columns[name]
        dashes = column.spread(column.among(["-", "–", "—"]), False) & exposed
        cause = "A dash may be 0 or a missing value. Write 0, or list the dash under `missing`."
        sheet.flag(dashes, name, cause)


def _moves(builder: PanelBuilder, sheet: Sheet, counts: np.ndarray) -> dict[str, Any]:
    moves = {}
    for name in ("from", "to"):
        sheet.flag(sheet.columns[name].codes < 0, name, "The rating is missing.")
        moves[name] = cells.states(builder, sheet, name, builder.scale.named)
    start, end = moves["from"], moves["to"]
    cured = (start == DEFAULT_STATE) & (end != DEFAULT_STATE) & (end != WITHDRAWN) & (counts > 0)
    cause = "No transition starts from default. To leave such rows out, filter `from` with `where`."
    sheet.flag(cured, "from", cause)
    sheet.drop(
        start == DEFAULT_STATE,
        "they start in default",
        warn=bool((counts[start == DEFAULT_STATE] > 0).any()),
    )
    if WITHDRAWN not in builder.scale.ratings:
        sheet.drop(
            (start == WITHDRAWN) | (end == WITHDRAWN), "withdrawn ratings leave the population"
        )
    return moves


def _pooled(builder: PanelBuilder, table: str, rows: pd.DataFrame, key: list[str]) -> pd.DataFrame:
    """One row for all the labels of a group."""
    if not builder.options.groups:
        return rows
    codes = frames.group_codes(rows, key)
    firsts = frames.first_of_group(codes)
    if builder.is_update and any(
        label not in builder.scale.ratings for label in builder.rating_labels
    ):
        message = f"{table}: a group's total is replaced by the sum of the labels that were sent."
        builder.warn("groups_replaced", message)
    pooled = rows.take(firsts)
    for name in rows.columns.intersection(frames.MEASURES):
        pooled[name] = rows[name].groupby(codes).sum(skipna=False).to_numpy()
    if frames.holds_rates(table, rows):
        pooled["rate"] = default_rates.pooled(builder, rows, codes)
    pooled[REMOVE] = rows[REMOVE].groupby(codes).all().to_numpy()
    return pooled


def _identity(builder: PanelBuilder, table: str, new: pd.DataFrame, key: list[str]) -> list[str]:
    """A numeric attribute is a covariate, unless it takes it to tell rows apart, as an age may."""
    labels = [name for name in key if name == "period" or frames.is_text(new[name])]
    if labels == key or table not in builder.tables:
        return key
    unique = not any(rows.duplicated(labels).any() for rows in (builder.tables[table], new))
    return labels if unique else key
