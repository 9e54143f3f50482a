"""What the credit tables share: periods, ratings and attributes, and the rules of an update."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from creditcycle.data import limits
from creditcycle.data.builder import REMOVE, PanelBuilder
from creditcycle.data.options import DEFAULT_STATE, WITHDRAWN
from creditcycle.data.readers import date_columns, values
from creditcycle.data.readers.column import SheetColumn, rewritten
from creditcycle.data.readers.dates import DAILY, spacing_name
from creditcycle.data.readers.sheet import Sheet
from creditcycle.data.tables import frames
from creditcycle.data.tables.free_text import without_free_text
from creditcycle.data.text import folded, typewritten
from creditcycle.errors import InputError, Problem, listing
from creditcycle.records import Floats

UNKNOWN = "unknown"
"""The level of a text attribute that is empty."""
RESERVED = frozenset(
    {"id", "ead", "count", "pd", "lgd", "obligor", "maturity", "stage", "intercept", "time"}
    | {"period", "from", "to", "exposures", "defaults", "edf"}
)
"""Fields of requests, parts of terms and the tables' own columns."""


def periods(builder: PanelBuilder, sheet: Sheet, counts: bool = False) -> np.ndarray:
    """(rows,) Counts must be over the panel's own periods: no other length can be converted."""
    dates, frequency = date_columns.dates(sheet, "period", regular=counts), builder.frequency
    if counts:
        spacing = dates.spacing()
        # Quarters are often labelled by a month.
        by_month = (dates.months == 1) & (spacing is not None and spacing >= frequency.months)
        by_month |= (dates.months == 1) & (
            frequency.last_days(dates.periods(frequency)) - dates.days < 31
        )
        other = (dates.months != DAILY) & (dates.months != frequency.months)
        cause = f"This is no period of {frequency} data, and counts cannot be converted to it."
        sheet.flag(other & ~by_month, "period", f"{cause} Is `frequency` right?")
        if spacing is not None and spacing > frequency.months:
            message = (
                f"Its dates are {spacing_name(spacing)}, but each count is taken as {frequency}."
            )
            sheet.read_log.warn("periods_apart", f"{message} Is `frequency` right?")
    return dates.periods(frequency)


def rates(builder: PanelBuilder, sheet: Sheet, name: str) -> Floats:
    remembered = builder.metadata.habits.get(sheet.read_log.table)
    return values.rates(
        sheet, name, name in ("edf", "rate"), remembered.unit if remembered else None
    )


def states(
    builder: PanelBuilder,
    sheet: Sheet,
    name: str,
    read: Callable[[str], str | None],
    ends: bool = True,
) -> pd.Categorical:
    """(rows,) ratings of the scale and, with `ends`, D and NR."""
    column, ratings = sheet.columns[name], builder.scale.ratings
    limits.within(len(column.texts), 100_000, f"distinct values in the column {name!r}")
    labels = column.texts.to_pylist()
    found = [read(label) for label in labels]
    if not ends:
        found = [state if state in ratings else None for state in found]
    scale = listing([*ratings, DEFAULT_STATE] if ends else ratings, limits.RATINGS)
    cause = (
        f"Unknown rating: the scale is {scale}. `ratings` sets it, and `groups` maps labels to it."
    )
    sheet.flag(column.spread(np.array([s is None for s in found], bool), False), name, cause)
    builder.rating_labels |= {k: s for k, s in zip(labels, found, strict=True) if s and s != k}
    sheet.use(name, "text")
    return column.labels(pa.array([state or None for state in found], pa.string()))


def identifiers(sheet: Sheet, name: str) -> pd.Categorical:
    """Unlike the levels of an attribute, these keep their letter case."""
    column = values.texts(sheet, name)
    return column.labels(rewritten(column.texts, typewritten))


def firms(sheet: Sheet) -> pd.Categorical:
    labels = identifiers(sheet, "firm")
    sheet.flag(labels.codes < 0, "firm", "The firm is missing.")
    if len(labels.categories) > labels.categories.str.lower().nunique():
        sheet.read_log.warn("firms_alike", "Firms whose names differ only in case were kept apart.")
    return labels


def attribute_names(builder: PanelBuilder, sheet: Sheet, own: Sequence[str]) -> list[str]:
    """The sheet's other columns, spelled as the table spells them, unless options narrow them."""
    sheet.claim("rating")
    sheet.claim("firm")
    old = builder.tables.get(sheet.read_log.table)
    for name in [] if old is None else old.columns:
        if name not in own and (found := sheet.find(name)) and found != name:
            sheet.rename(found, name)
    names = [name for name in sheet.columns if name not in own]
    if sheet.options.attributes is not None:
        wanted = {*map(sheet.find, sheet.options.attributes), *sheet.options.constants}
        names = [name for name in names if name in wanted or (name == "firm" and "edf" in own)]
    names = [name for name in names if len(sheet.columns[name].texts)]
    return names if sheet.read_log.table == "ratings" else without_free_text(sheet, names, old)


def attributes(
    builder: PanelBuilder,
    sheet: Sheet,
    names: Sequence[str],
    like: pd.DataFrame | None,
    fill: bool = True,
) -> dict[str, Any]:
    """The named columns, with the types and the spelling of levels that `like` has."""
    limits.within(len(names), limits.ATTRIBUTES, "attributes in a table")
    columns: dict[str, Any] = {}
    for name in names:
        if name.casefold() in RESERVED:
            raise sheet.read_log.refusal(
                f"An attribute may not be called {name!r}, which means something else in requests. "
                f'Rename it with `columns`: {{"NEW": "{sheet.headers[name]}"}}, or `ignore` it.',
                sheet.headers[name],
            )
        known = like[name] if like is not None and name in like else None
        if name == "firm":
            columns[name] = firms(sheet)
        elif name == "rating" and builder.scale.ratings:
            sheet.flag(sheet.columns[name].codes < 0, name, "The rating is missing.")
            read = builder.scale.of_action if "lgd" in sheet.columns else builder.scale.named
            columns[name] = states(builder, sheet, name, read, ends=False)
        elif name != "rating" and (
            values.is_numeric(sheet, name) if known is None else not frames.is_text(known)
        ):
            columns[name] = values.numbers(sheet, name)
        else:
            columns[name] = _levels(sheet, name, known, fill)
    return columns


def _levels(sheet: Sheet, name: str, known: pd.Series | None, fill: bool) -> pd.Categorical:
    column = values.texts(sheet, name)
    limits.within(len(column.texts), limits.CELLS, f"levels in the column {name!r}")
    if (
        known is None
        and name not in sheet.options.text
        and 0.8 <= values.numeric_share(sheet, name) < 1
    ):
        sheet.read_log.warn(
            "column_is_text", f"Most of {name!r} is numbers, but not all: it is text."
        )
    if fill and (column.codes < 0).any():
        sheet.change(column.codes < 0, f"{name} is empty, and is called {UNKNOWN}")
        column = SheetColumn.stacked([column, SheetColumn.constant(UNKNOWN, 1)]).take(
            np.where(column.codes < 0, len(column), np.arange(len(column)))
        )
    texts = column.texts.to_pylist()
    earlier = [] if known is None else known.dropna().unique().tolist()
    commonest = np.argsort(
        -np.bincount(column.codes[column.codes >= 0], minlength=len(texts)), stable=True
    )
    spelled: dict[str, str] = {}
    for level in (*earlier, *(texts[k] for k in commonest)):
        spelled.setdefault(folded(level), level)
    unified = [spelled[folded(text)] for text in texts]
    respelled = np.array([a != b for a, b in zip(texts, unified, strict=True)], bool)
    sheet.change(column.spread(respelled, False), f"{name} was spelled like its other rows")
    return column.labels(pa.array(unified, pa.string()))


def frame(
    builder: PanelBuilder, sheet: Sheet, columns: dict[str, Any], remove: np.ndarray
) -> pd.DataFrame:
    """The rows that were kept, once none is wrong."""
    sheet.read_log.settle()
    rows = pd.DataFrame(columns | {REMOVE: remove}, builder.places(sheet), copy=False)
    return rows if sheet.kept.all() else rows[sheet.kept]


def read_sheets(
    builder: PanelBuilder,
    sheets: Sequence[Sheet],
    read: Callable[[Sheet, pd.DataFrame | None], pd.DataFrame],
    optional: Callable[[pd.Series], bool] = lambda column: not frames.is_text(column),
) -> pd.DataFrame:
    """The rows of all sheets, which must have the attributes of the table or of the first."""
    table = sheets[0].read_log.table
    like, parts = builder.tables.get(table), []
    for sheet in sheets:
        rows = read(sheet, like)
        like = rows if like is None else like
        wanted, given = (frames.attributes_of(table, each) for each in (like, rows))
        for name in (name for name in given if name not in wanted):
            cause = f"The table has no attribute {name!r} elsewhere. To leave it out, `ignore` it."
            raise sheet.read_log.refusal(cause, name)
        for name in (name for name in wanted if name not in given):
            if not optional(like[name]):
                cause = f"It lacks the table's attribute {name!r}. `constants` can supply it."
                raise sheet.read_log.refusal(cause, name)
            rows[name] = _absent(like[name], len(rows))
        parts.append(rows)
    return frames.stack(parts)


def _absent(like: pd.Series, rows: int) -> Any:
    return (
        SheetColumn.constant("", rows).labels() if frames.is_text(like) else np.full(rows, np.nan)
    )


def refuse_duplicates(
    builder: PanelBuilder, rows: pd.DataFrame, key: Sequence[str], advice: str = ""
) -> None:
    codes = frames.group_codes(rows, key)
    first = frames.first_of_group(codes)[codes]
    repeats, places = first != np.arange(len(rows)), rows.index.to_numpy()
    names = listing(dict.fromkeys(name.strip() for name in key), 20)
    cause = f"Duplicate key: {{}} has the same {names}.{advice}"
    builder.refuse_repeats(places[repeats], places[first[repeats]], "period", cause)


def merged(
    builder: PanelBuilder, table: str, new: pd.DataFrame, key: Sequence[str]
) -> pd.DataFrame:
    """`new` over the table's rows with the same key. What `new` leaves empty stays as it was.

    The result's index is the place of the new rows, and -1 for the old.
    """
    old = builder.tables.get(table)
    remove = new[REMOVE].to_numpy()
    new = new.drop(columns=REMOVE)
    if old is None:
        old, matches = new[:0], np.full(len(new), -1)
    else:
        matches = frames.positions_in(old, new, key)
        for name in new.columns.difference(list(key)):
            gaps = new[name].isna().to_numpy() & (matches >= 0)
            if gaps.any():
                column = new[name].astype(old[name].dtype if frames.is_text(old[name]) else float)
                column[gaps] = old[name].to_numpy()[matches[gaps]]
                new[name] = column
    measures = frames.measures_of(table, new)
    empty = new[measures].isna().any(axis=1).to_numpy()
    builder.drop(new.index[empty & (matches < 0)], f"no {' or no '.join(measures)}")
    new = new[~empty & ~remove]
    refuse_gaps(builder, table, new)
    stays = np.ones(len(old) + 1, bool)
    stays[matches] = False
    old = old[stays[:-1]]
    return frames.stack([old.set_axis(np.full(len(old), -1)), new])


def merged_by_period(builder: PanelBuilder, table: str, new: pd.DataFrame) -> pd.DataFrame:
    """Rows replace all of their period's, or only the one with their `id` if they have one."""
    has_id = (new["id"] != "").to_numpy()
    old = builder.tables.get(table, new[:0].drop(columns=REMOVE))
    old = old if "id" in old else old.assign(id="")
    old = old[~old["period"].isin(new["period"][~has_id])]
    if has_id.any():
        advice = " If it does not identify a default, `ignore` the column."
        refuse_duplicates(builder, new[has_id], ["period", "id"], advice)
        old = old[frames.positions_in(new[has_id], old, ["period", "id"]) < 0]
    new = new[~new[REMOVE]].drop(columns=REMOVE)
    refuse_gaps(builder, table, new)
    if has_id.any() and (moved := sorted(set(new["id"]) & set(old["id"]) - {""})):
        message = f"{table}: another period also has the id {listing(moved)}."
        builder.warn(
            "id_in_other_period", f"{message} To move a row, remove the old one with null."
        )
    rows = frames.stack([old, new])
    return rows if (rows["id"] != "").any() else rows.drop(columns="id")


def refuse_gaps(builder: PanelBuilder, table: str, rows: pd.DataFrame) -> None:
    for name in frames.attributes_of(table, rows):
        cause = "This attribute is missing. To leave the whole column out, `ignore` it."
        builder.refuse(rows.index[rows[name].isna()], name, cause)


def store(builder: PanelBuilder, table: str, rows: pd.DataFrame) -> None:
    if not len(rows):
        builder.tables.pop(table, None)
        return
    rows = frames.arranged(table, rows, (*builder.scale.ratings, DEFAULT_STATE, WITHDRAWN))
    limits.within(len(rows), limits.ROWS, f"rows in the table {table}")
    if len(rows) > limits.CELLS and table != "events":
        text = [name for name in frames.attributes_of(table, rows) if frames.is_text(rows[name])]
        cells = int(frames.group_codes(rows, text).max()) + 1
        limits.within(cells, limits.CELLS, f"cells in the table {table}")
    builder.tables[table] = rows


def table_refusal(table: str, cause: str) -> InputError:
    return InputError(f"{table}: {cause}", [Problem(table=table, cause=cause)])
