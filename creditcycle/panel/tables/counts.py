"""The tables of counts: `transitions`, `defaults` and `exposures`."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from creditcycle.panel.draft import REMOVE, Draft
from creditcycle.panel.files import dating, values
from creditcycle.panel.files.layout import TOTALS
from creditcycle.panel.files.sheet import Sheet
from creditcycle.panel.options import DEFAULT_STATE, WITHDRAWN
from creditcycle.panel.tables import cells, frames, headers

_RATED = ("from", "to", "rating")
_TOO_MANY = "There are more defaults than exposures."


def add_counts(draft: Draft, sheets: Sequence[Sheet]) -> None:
    table = sheets[0].ledger.table
    new = cells.gathered(draft, sheets, partial(_read, draft))
    labels = [name for name in new.columns if name.strip() in _RATED and name not in _RATED]
    key = [name for name in new.columns if name not in (*frames.MEASURES, REMOVE, *labels)]
    cells.refuse_duplicates(draft, new, [*key, *labels], _advice(draft, sheets))
    new = _pooled(draft, table, new.drop(columns=labels), key)
    if table == "transitions":
        new[REMOVE] |= new["count"] == 0
        _warn_of_odd_moves(draft, new, key)
    rows = cells.merged(draft, table, new, _identity(draft, table, new, key))
    if table == "defaults" and len(wrong := rows.index[rows["defaults"] > rows["exposures"]]):
        column = "defaults" if "defaults" in draft.sheet_at(wrong[0]).columns else "exposures"
        draft.refuse(wrong, column, _TOO_MANY)
    cells.store(draft, table, rows)


def _warn_of_odd_moves(draft: Draft, moves: pd.DataFrame, key: list[str]) -> None:
    if draft.is_update or not len(moves):
        return
    counts = moves["count"].fillna(0)
    if not counts[moves["from"].astype("str") == moves["to"].astype("str")].any():
        message = "transitions: no firm keeps its rating. The counts must include those that do."
        draft.warn("no_stayers", message)
    totals = np.bincount(frames.group_codes(moves, [name for name in key if name != "to"]), counts)
    if len(totals) > 2 and (np.abs(totals - 100) <= 1).all():
        message = "transitions: each rating's row adds up to 100. They must be counts, not shares."
        draft.warn("possible_shares", message)


def _advice(draft: Draft, sheets: Sequence[Sheet]) -> str:
    spacings = [dating.dates(sheet, "period").spacing() for sheet in sheets]
    finer = any(months is not None and months < draft.frequency.months for months in spacings)
    return f" The dates are finer than {draft.frequency}: is `frequency` right?" if finer else ""


def _read(draft: Draft, sheet: Sheet, like: pd.DataFrame | None) -> pd.DataFrame:
    table = sheet.ledger.table
    own = frames.OWN_COLUMNS[table]
    measures = [name for name in own if name in frames.MEASURES]
    if table not in draft.tables:
        headers.require(sheet, *measures)
    columns: dict[str, Any] = {"period": cells.periods(draft, sheet, counts=True)}
    for name in measures:
        given = name in sheet.columns
        columns[name] = values.counts(sheet, name) if given else np.full(len(sheet.rows), np.nan)
    names = cells.attribute_names(draft, sheet, own)
    if table == "transitions":
        if "rating" in names:
            cause = "It has both `from` and `rating`, which mean the same here. `ignore` one."
            raise sheet.ledger.refusal(cause, "rating")
        columns |= _moves(draft, sheet, columns["count"])
    elif table == "defaults":
        too_many = (columns["defaults"] > columns["exposures"]) & (columns["exposures"] >= 0)
        sheet.flag(too_many, "defaults", _TOO_MANY)
        _refuse_dashes(sheet, columns["exposures"], columns["defaults"])
    _drop_totals(sheet, names, like)
    columns |= cells.attributes(draft, sheet, names, like)
    if draft.options.groups:  # Rows that the groups pool are no duplicates.
        columns |= {f"\t{name}": sheet.columns[name].labels() for name in _RATED if name in columns}
    return cells.frame(draft, sheet, columns, sheet.nulls(*measures))


def _refuse_dashes(sheet: Sheet, exposures: np.ndarray, defaults: np.ndarray) -> None:
    """Accountants write 0 as a dash, and leaving those rows out would raise the default rate."""
    if "defaults" in sheet.columns and not (defaults == 0).any():
        column = sheet.columns["defaults"]
        dashes = column.spread(column.among(["-", "–", "—"]), False) & (exposures > 0)
        cause = "A dash may be 0 or a missing value. Write 0, or list the dash under `missing`."
        sheet.flag(dashes, "defaults", cause)


def _drop_totals(sheet: Sheet, names: Sequence[str], like: pd.DataFrame | None) -> None:
    """Subtotals among the rows would count each firm twice."""
    for name in names:
        column = sheet.columns[name]
        totals = column.among(TOTALS)
        known = like[name].unique() if totals.any() and like is not None and name in like else []
        if (
            totals.any()
            and max(len(totals), len(known)) > 1
            and column.texts[totals.argmax()].as_py() not in known
        ):
            sheet.drop(column.spread(totals, False), f"a total over {name}")
            sheet.columns[name] = column.without(totals)
        elif column.among(["all"]).any() and len(totals) > 1:
            message = f"If the level 'all' of {name!r} is a total, leave it out with `where`."
            sheet.ledger.warn("possible_total", message)


def _moves(draft: Draft, sheet: Sheet, counts: np.ndarray) -> dict[str, Any]:
    moves = {}
    for name in ("from", "to"):
        sheet.flag(sheet.columns[name].codes < 0, name, "The rating is missing.")
        moves[name] = cells.states(draft, sheet, name, draft.scale.named)
    start, end = moves["from"], moves["to"]
    cured = (start == DEFAULT_STATE) & (end != DEFAULT_STATE) & (counts > 0)
    cause = "No transition starts from default. To leave such rows out, filter `from` with `where`."
    sheet.flag(cured, "from", cause)
    sheet.drop(
        start == DEFAULT_STATE,
        "they start in default",
        warn=bool((counts[start == DEFAULT_STATE] > 0).any()),
    )
    if WITHDRAWN not in draft.scale.ratings:
        sheet.drop(
            (start == WITHDRAWN) | (end == WITHDRAWN), "withdrawn ratings leave the population"
        )
    return moves


def _pooled(draft: Draft, table: str, rows: pd.DataFrame, key: list[str]) -> pd.DataFrame:
    """One row for all the labels of a group."""
    if not draft.options.groups:
        return rows
    codes = frames.group_codes(rows, key)
    firsts = frames.first_of_group(codes)
    if draft.is_update and any(label not in draft.scale.ratings for label in draft.rating_labels):
        message = f"{table}: a group's total is replaced by the sum of the labels that were sent."
        draft.warn("groups_replaced", message)
    pooled = rows.take(firsts)
    for name in rows.columns.intersection(frames.MEASURES):
        pooled[name] = rows[name].groupby(codes).sum(skipna=False).to_numpy()
    pooled[REMOVE] = rows[REMOVE].groupby(codes).all().to_numpy()
    return pooled


def _identity(draft: Draft, table: str, new: pd.DataFrame, key: list[str]) -> list[str]:
    """A numeric attribute is a covariate, unless it takes it to tell rows apart, as an age may."""
    labels = [name for name in key if name == "period" or frames.is_text(new[name])]
    if labels == key or table not in draft.tables:
        return key
    unique = not any(rows.duplicated(labels).any() for rows in (draft.tables[table], new))
    return labels if unique else key
