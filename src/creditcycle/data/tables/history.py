"""The table `ratings`: one row for each firm and day on which its rating was set."""

import re
from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from creditcycle.data import limits
from creditcycle.data.builder import REMOVE, PanelBuilder
from creditcycle.data.options import DEFAULT_STATE
from creditcycle.data.periods import Frequency
from creditcycle.data.readers import date_columns, values
from creditcycle.data.readers.column import SheetColumn
from creditcycle.data.readers.layout import key
from creditcycle.data.readers.numbers import MISSING
from creditcycle.data.readers.sheet import Sheet
from creditcycle.data.tables import arrears, cells, frames
from creditcycle.errors import listing

_MOST_LEVELS = 100
_ABOUT_THE_ACTION = re.compile(
    r"rating|outlook|watch|action|comment|note|remark|date|^(name|moodys?|sp|fitch)$|(id|name)$"
)


def add_history(builder: PanelBuilder, sheets: Sequence[Sheet]) -> None:
    new = cells.read_sheets(builder, sheets, partial(_read, builder), optional=frames.is_text)
    frequency, end = builder.frequency, builder.options.history.end
    if end is not None:
        later = new["date"] > frequency.last_days(frequency.parse(end))
        builder.drop(new.index[later], f"after `history.end`, {end}")
        new = new[~later]
    new = _one_a_day(builder, new)
    if builder.options.history.snapshots is None and _like_snapshots(new):
        message = (
            "ratings: most firms have a row on each date, but some stop. They stay rated unless "
            "`history.snapshots` is true."
        )
        builder.warn("possible_snapshots", message)
    rows = new[~new[REMOVE]].drop(columns=REMOVE)
    last = int(frequency.of_days(rows["date"].max())) if len(rows) else 0
    if end is None and last > (builder.metadata.history_end or 0):
        builder.warn(
            "history_end_assumed",
            f"ratings: the history is taken to cover all of {frequency.label(last)}, the period "
            "of its last action. If it ends earlier or later, say so with `history.end`.",
        )
    if (old := builder.tables.get("ratings")) is not None:
        builder.changed_firms = new["firm"].array.categories
        theirs = of_firms(old, builder.changed_firms)
        replaced = theirs.index[frames.positions_in(new, theirs, ["firm", "date"]) >= 0]
        rows = frames.stack([old.drop(index=replaced) if len(replaced) else old, rows])
    limits.within(len(rows), limits.ROWS, "rating actions")
    builder.tables["ratings"] = rows.reset_index(drop=True)
    builder.update_metadata(history_end=max(last, builder.metadata.history_end or 0))


def of_firms(actions: pd.DataFrame, names: pd.Index) -> pd.DataFrame:
    """Their actions, without the other firms' names, which would slow all that follows."""
    firms = actions["firm"].array
    known, wanted = (pa.array(each.astype("str").array) for each in (firms.categories, names))
    rows = actions[np.asarray(pc.is_in(known, wanted))[firms.codes]]
    return rows.assign(firm=rows["firm"].cat.remove_unused_categories())


def extend_to_end(builder: PanelBuilder) -> None:
    """`history.end` moves the history on, also through periods in which no rating changed."""
    end, known = builder.options.history.end, builder.metadata.history_end
    if end is not None and known is not None:
        builder.update_metadata(history_end=max(known, builder.frequency.parse(end)))


def _like_snapshots(rows: pd.DataFrame) -> bool:
    """`rows` are in order of firm and date."""
    rows = rows[rows["rating"] != DEFAULT_STATE]
    dates, distinct = pd.factorize(rows["date"], sort=True)
    same_firm = np.diff(rows["firm"].array.codes) == 0
    if len(distinct) < 3 or not same_firm.any():
        return False
    stops = np.append(~same_firm, True) & (dates < len(distinct) - 1)
    return bool(stops.any() and (np.diff(dates)[same_firm] == 1).mean() > 0.9)


def _read(builder: PanelBuilder, sheet: Sheet, like: pd.DataFrame | None) -> pd.DataFrame:
    days = date_columns.dates(sheet, "date").days
    firms = cells.firms(sheet)
    source = "rating" if "rating" in sheet.columns else arrears.DAYS
    if source == "rating":
        column = sheet.columns["rating"]
        blank = [marker for marker in MISSING if not builder.scale.named(marker)]
        sheet.columns["rating"] = column.without(column.among(blank))
        ratings = cells.states(builder, sheet, "rating", builder.scale.of_action)
    else:
        ratings = arrears.bands_of(builder, sheet)
        # Loans report on different days, and a month's rows are one snapshot.
        days = Frequency.MONTHLY.last_days(Frequency.MONTHLY.of_days(days)).astype(days.dtype)
    sheet.read_log.settle()
    ratings = ratings.set_categories(ratings.categories.union([DEFAULT_STATE])).copy()
    ratings[_flagged(sheet)] = DEFAULT_STATE
    remove = sheet.nulls(source) & ratings.isna() & builder.is_update
    sheet.drop(ratings.isna() & ~remove, "no rating, or only an outlook")
    columns = {"firm": firms, "date": days, "rating": ratings}
    if "parent" not in sheet.columns:
        sheet.add("parent", SheetColumn.constant("", len(days)))
    columns["parent"] = cells.identifiers(sheet, "parent")
    columns |= cells.attributes(builder, sheet, _carried(builder, sheet, like), like, fill=False)
    for name, attribute in columns.items():
        if isinstance(attribute, np.ndarray) and attribute.dtype.kind == "f":
            sheet.flag(np.isnan(attribute) & ~remove, name, "This attribute is missing.")
    rows = cells.frame(builder, sheet, columns, remove)
    rows = _in_order_of_time(sheet, rows, days, firms)
    if "default_date" not in sheet.columns:
        return rows
    column = sheet.columns["default_date"]
    column = sheet.columns["default_date"] = column.without(column.among(MISSING))
    columns |= {
        "date": date_columns.dates_where_given(sheet, "default_date").days,
        "rating": ratings.copy(),
    }
    columns["rating"][:] = DEFAULT_STATE
    defaults = pd.DataFrame(columns | {REMOVE: False}, builder.places(sheet))[column.codes >= 0]
    return frames.stack([rows, defaults.drop_duplicates(["firm", "date"])])


def _flagged(sheet: Sheet) -> np.ndarray:
    """(rows,) where a column `default` says yes."""
    if "default" not in sheet.columns:
        return np.zeros(len(sheet.rows), bool)
    column = sheet.columns["default"]
    yes = column.among(["1", "1.0", "true", "yes", "y"])
    no = column.among(["0", "0.0", "false", "no", "n", *MISSING])
    cause = "This is neither yes nor no. If these are dates, call the column `default_date`."
    sheet.flag(column.spread(~yes & ~no, False), "default", cause)
    sheet.use("default", "text")
    return column.spread(yes, False)


def _in_order_of_time(
    sheet: Sheet, rows: pd.DataFrame, days: np.ndarray, firms: pd.Categorical
) -> pd.DataFrame:
    """So far as that decides which of a day's actions is the last."""
    steps = np.diff(days)
    within_firms = steps[firms.codes[1:] == firms.codes[:-1]]
    newest_first = any(
        s.max(initial=0) == 0 and s.min(initial=0) < 0 for s in (steps, within_firms)
    )
    order = np.arange(len(rows))[:: -1 if newest_first else 1]
    column = sheet.columns["date"]
    if column.matches(r"\d{4}-\d\d-\d\d[T ]\d\d:[\d:.]*Z?").any():
        ranks = column.spread(pc.rank(column.texts).to_numpy(), 0)[sheet.kept]
        order = order[np.argsort(ranks[order], stable=True)]
    return rows.take(order)


def _carried(builder: PanelBuilder, sheet: Sheet, like: pd.DataFrame | None) -> list[str]:
    """Unless options say which: text columns that sort firms into groups."""
    own = (*frames.OWN_COLUMNS["ratings"], "default", "default_date")
    names = cells.attribute_names(
        builder, sheet, own + (arrears.DAYS,) * ("rating" not in sheet.columns)
    )
    if like is not None:
        return [name for name in names if name in like]
    if sheet.options.attributes is not None:
        return names
    options, firms = sheet.options, len(sheet.columns["firm"].texts)
    asked = {*options.constants, *options.columns, *map(sheet.find, options.text)}
    filters = {sheet.find(name) for name, wanted in options.where.items() if len(wanted) == 1}

    def groups_firms(name: str) -> bool:
        levels = len(sheet.columns[name].texts)
        return (
            levels <= _MOST_LEVELS
            and (levels < firms or firms < 20)
            and name not in filters
            and not _ABOUT_THE_ACTION.search(key(name))
            and not values.is_numeric(sheet, name)
        )

    carried = [name for name in names if name in asked or groups_firms(name)]
    if left := [name for name in names if name not in carried and name not in filters]:
        message = f"Not carried along: {listing(left)}. `attributes` lists the columns to carry."
        sheet.read_log.warn("column_ignored", message)
    return carried


def _one_a_day(builder: PanelBuilder, rows: pd.DataFrame) -> pd.DataFrame:
    """Of a firm's actions on one day a default stands, or else the last."""
    firm, day = rows["firm"].array.codes, rows["date"].to_numpy()
    moments = (firm.astype(np.int64) << 32) + day
    order = np.argsort(2 * moments + (rows["rating"] == DEFAULT_STATE).to_numpy(), stable=True)
    moments = moments[order]
    superseded = np.append(moments[1:] == moments[:-1], False)[: len(order)]
    _refuse_mixed_histories(builder, rows, order[superseded], order[1:][superseded[:-1]])
    builder.drop(rows.index[order[superseded]], "the firm has a default or a later row on that day")
    return rows.take(order[~superseded])


def _refuse_mixed_histories(
    builder: PanelBuilder, rows: pd.DataFrame, earlier: np.ndarray, later: np.ndarray
) -> None:
    """Many pairs on one day that differ in a column, such as the currency, are two histories."""
    for name in frames.attributes_of("ratings", rows):
        column = rows[name].array
        if frames.is_text(rows[name]):
            differing = earlier[column.codes[earlier] != column.codes[later]]
            if len(differing) > max(10, len(rows) / 20):
                cause = (
                    "Firms often have two ratings on one day that differ in this column. "
                    "Choose one kind with `where`."
                )
                builder.refuse(rows.index[differing], name, cause)
