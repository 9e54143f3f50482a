"""The steps of reading or updating a panel, from sources to a finished draft."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from creditcycle.errors import InputError, LimitError, Problem, listing
from creditcycle.panel import limits
from creditcycle.panel.draft import Draft, Memory
from creditcycle.panel.files import dating
from creditcycle.panel.files.opening import check_names, open_sheets
from creditcycle.panel.files.sheet import Sheet
from creditcycle.panel.files.sources import Sources, each_source, name_of
from creditcycle.panel.options import DEFAULT_STATE, WITHDRAWN, PanelOptions, ReadOptions, layered
from creditcycle.panel.periods import Frequency
from creditcycle.panel.scales import PAPER_SCALE, Scale, agency_order
from creditcycle.panel.tables import cells, counts, events, frames, history, layouts, macro, rates
from creditcycle.panel.tables.counting import count_history
from creditcycle.panel.tables.headers import KNOWN_HEADERS
from creditcycle.panel.tables.observations import shape_macro

MODELLED = ("macro", "transitions", "defaults", "lgd", "edf")
SOURCES = ("exposures", "events", "ratings")
TABLES = (*MODELLED, *SOURCES)

Sheets = dict[str, list[Sheet]]

_SHAPES = {
    "transitions": layouts.shape_transitions,
    "defaults": layouts.shape_defaults,
    "lgd": layouts.shape_lgd,
    "edf": layouts.shape_edf,
    "exposures": layouts.shape_exposures,
    "events": layouts.shape_events,
    "ratings": layouts.shape_ratings,
}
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
_OF_ONE_UPLOAD = {
    "encoding",
    "separator",
    "decimal",
    "day_first",
    "unit",
    "header_row",
    "sheet",
    "transformed",
}


def open_tables(
    tables: Mapping[str, Sources], given: PanelOptions, memory: Memory, only_known: bool = False
) -> Sheets:
    """Each table's sheets, in the long layout. Tables without rows are left out."""
    if not isinstance(tables, Mapping):
        raise InputError('Give the files by table, as in {"macro": "macro.csv"}.')
    for name in tables.keys() - set(TABLES):
        cause = f"There is no table {name!r}. The tables are {listing(TABLES)}."
        raise InputError(cause, [Problem(table=str(name), cause=cause)])
    sources = {table: each_source(tables[table]) for table in TABLES if table in tables}
    limits.within(sum(map(len, sources.values())), limits.FILES, "files")
    files = {name_of(source) for each in sources.values() for source in each}
    for name in given.files.keys() - files:
        cause = f"`files` names {name!r}, but the files are {listing(sorted(files))}."
        raise InputError(cause, [Problem(column="files", value=name, cause=cause)])
    options = layered(PanelOptions, inherited(memory.options), given)
    others = not only_known and (options.macro.keep_others or not options.macro.series)
    known = dict.fromkeys(macro.known_names(memory, options.macro))

    def shape(sheet: Sheet) -> None:
        sheet.habit = memory.habits.get(sheet.signature, sheet.habit)
        sheet.apply_options()
        if sheet.ledger.table == "macro":
            shape_macro(sheet, known, others)
        else:
            _SHAPES[sheet.ledger.table](sheet, options)

    sheets: Sheets = {}
    size = 0
    for table, each in sources.items():
        for source in (
            source for source in each if not (isinstance(source, list | tuple) and not source)
        ):
            file = name_of(source)
            usual = memory.options.of_file(table, file).sheet
            chosen = options.of_file(table, file)
            opened = open_sheets(source, table, chosen, KNOWN_HEADERS, shape, usual)
            check_names(given.files.get(file, ReadOptions()), opened, table)
            sheets.setdefault(table, []).extend(opened)
            size += sum(len(sheet.rows) * len(sheet.columns) for sheet in opened)
            limits.within(size, limits.VALUES, "values in the files")
        if table in sheets:
            check_names(given.of_table(table), sheets[table], table)
    if sheets:
        check_names(given, [sheet for each in sheets.values() for sheet in each], None)
    return {table: each for table, each in sheets.items() if each}


def inherited(options: PanelOptions) -> PanelOptions:
    """The stored options that hold for later files: names, filters and recipes, not spelling."""

    def lasting(part: ReadOptions) -> ReadOptions:
        reset = {name: ReadOptions.model_fields[name].default for name in _OF_ONE_UPLOAD}
        constants = {name: value for name, value in part.constants.items() if name != "period"}
        return part.model_copy(update=reset | {"constants": constants})

    parts = {name: lasting(part) for name, part in options if isinstance(part, ReadOptions)}
    parts["history"] = parts["history"].model_copy(update={"end": None})
    files = {name: lasting(part) for name, part in options.files.items()}
    return lasting(options).model_copy(update=parts | {"files": files})  # type: ignore[return-value]


def find_frequency(sheets: Sheets) -> Frequency:
    """That of the counts, or else the finest of the other tables."""
    for tables in (("transitions", "defaults", "exposures"), ("macro", "edf"), ("lgd", "events")):
        spacings = []
        for table in tables:
            dates = [
                dating.dates(sheet, "period", table not in ("lgd", "events"))
                for sheet in sheets.get(table, [])
            ]
            if dates:
                joined = type(dates[0])(
                    *(np.concatenate([getattr(d, f) for d in dates]) for f in ("days", "months"))
                )
                spacing = joined.spacing() if joined.span() <= 1 else None
                spacings.append(joined.span() if spacing is None else spacing)
        if spacings:
            months = max(min(spacings), 1)
            return next(each for each in reversed(Frequency) if months % each.months == 0)
    return Frequency.MONTHLY


def find_scale(draft: Draft, sheets: Sheets) -> None:
    """Where no option gives the scale: the agencies' order, if the labels are theirs."""
    groups = draft.options.groups
    ratings = draft.scale.ratings or tuple(g for g in groups if g not in (DEFAULT_STATE, WITHDRAWN))
    if not ratings:
        listed = {label for labels in groups.values() for label in labels}
        labels = set(_labels(sheets, "transitions", "from", "to"))
        needed = bool(labels)
        labels |= {*_labels(sheets, "defaults", "rating"), *_labels(sheets, "exposures", "rating")}
        labels |= {
            label
            for rows in draft.tables.values()
            if "rating" in rows and frames.is_text(rows["rating"])
            for label in rows["rating"].unique()
        }
        ratings = agency_order(labels - listed) or ()
        if not labels and "ratings" in sheets:
            ratings = PAPER_SCALE
        if not ratings and (needed or "ratings" in sheets):
            cause = (
                f"The order of {listing(sorted(labels))} is not known. List them in `ratings`, "
                "best first."
            )
            raise cells.table_refusal("transitions" if needed else "ratings", cause)
        if (
            not needed
            and "ratings" not in sheets
            and (draft.is_update or _other_ratings(sheets, ratings))
        ):
            ratings = ()
        if ratings:
            limits.within(len(ratings), limits.RATINGS, "ratings")
            draft.warn(
                "ratings_assumed", f"The scale is {listing(ratings, 30)}. `ratings` sets another."
            )
    draft.scale = Scale(ratings, groups)


def _other_ratings(sheets: Sheets, ratings: Sequence[str]) -> bool:
    """Whether a table has a `rating` that the scale would refuse, such as NR."""
    labels = [
        label for table in sheets if table != "macro" for label in _labels(sheets, table, "rating")
    ]
    return not {label.upper() for label in labels} <= {rating.upper() for rating in ratings}


def _labels(sheets: Sheets, table: str, *names: str) -> Iterable[str]:
    for sheet in sheets.get(table, []):
        for name in filter(sheet.claim, names):
            yield from sheet.columns[name].texts[:1000].to_pylist()


def fill(draft: Draft, sheets: Sheets) -> None:
    """Read the sheets into the draft. Counted tables come first, so that given rows win."""
    draft.sheets = [sheet for each in sheets.values() for sheet in each]
    find_scale(draft, sheets)
    before = snapshot(draft)
    for table in SOURCES:
        if table in sheets:
            _READERS[table](draft, sheets[table])
    if "exposures" in draft.tables and "events" not in draft.tables and not draft.is_update:
        raise cells.table_refusal(
            "exposures", "They need the table `events`, the list of defaults."
        )
    for source in _COUNTERS:
        if source in sheets or (source == "events" and "exposures" in sheets):
            recount(draft, before, source, taken=set(sheets))
            if source not in draft.memory.counted.values():
                cause = (
                    "Nothing is counted from it: it gives no rows, or only tables that the panel "
                    "has."
                )
                if source == "events":
                    cause += " Counts of defaults need the table `exposures`."
                raise cells.table_refusal(source, cause)
    for table in MODELLED:
        if table in sheets:
            _READERS[table](draft, sheets[table])
    _learn_habits(draft)
    check_span(draft)


def snapshot(draft: Draft) -> Draft:
    return replace(draft, tables=dict(draft.tables), notices=[], counting={})


def recount(draft: Draft, before: Draft, source: str, taken: Iterable[str] = ()) -> None:
    """Replace the periods whose counts the source's change alters. Corrections elsewhere stay."""
    count, states = _COUNTERS[source], (*draft.scale.ratings, DEFAULT_STATE)
    old, new = count(before, before.tables), count(draft, draft.tables)
    for table in dict.fromkeys([*new, *old]):
        free = table not in draft.tables and table not in taken and len(new.get(table, ()))
        if draft.memory.counted.get(table, source if free else None) != source:
            if table in taken and len(new.get(table, ())):
                draft.warn(
                    "not_counted", f"{table}: it was given, so it is not counted from {source}."
                )
            continue
        draft.remember(counted=draft.memory.counted | {table: source})
        arrange = partial(frames.arranged, table, states=states)
        rows = arrange(new[table] if table in new else old[table][:0])
        if table in draft.tables and table in old:
            changed = frames.difference(arrange(old[table]), rows, ["period"]).periods
            current = draft.tables[table]
            kept, rows = (
                current[~current["period"].isin(changed)],
                rows[rows["period"].isin(changed)],
            )
            rows = frames.stack([kept, rows.assign(id="") if "id" in kept else rows])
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


def check_span(draft: Draft) -> None:
    periods = {
        name: draft.tables[name]["period"].to_numpy() for name in MODELLED if name in draft.tables
    }
    if not periods:
        reasons = " ".join(
            message for sheet in draft.sheets for _, message in sheet.ledger.remarks.values()
        )
        reasons += "".join(f" {n.message}" for n in draft.notices if not n.code.endswith("assumed"))
        cause = f"The panel would have no rows. {reasons.strip()[:1000]}".strip()
        raise InputError(
            cause,
            [Problem(table=draft.sheets[0].ledger.table if draft.sheets else None, cause=cause)],
        )
    label = draft.frequency.label
    first, last = min(p[0] for p in periods.values()), max(p[-1] for p in periods.values())
    if last - first >= limits.PERIODS:
        raise LimitError(
            f"From {label(first)} to {label(last)} is more than the limit of {limits.PERIODS:,} "
            "periods."
        )
    for table, each in periods.items():
        gaps = np.diff(each)
        if gaps.max(initial=0) > 10 * draft.frequency.per_year:
            start, end = (label(each[gaps.argmax() + side]) for side in (0, 1))
            draft.warn(
                "long_gap",
                f"{table}: there is no row between {start} and {end}. Is a year mistyped?",
            )
