"""The sheets of all the files of a request, each opened with the options that hold for it."""

from collections.abc import Mapping
from typing import TypeVar

from creditcycle.data import limits
from creditcycle.data.builder import TABLES, PanelMetadata, Sheets
from creditcycle.data.macro import table as macro
from creditcycle.data.macro.layouts import shape_macro
from creditcycle.data.options import PanelOptions, ReadOptions, layered
from creditcycle.data.readers.opening import check_names, open_sheets
from creditcycle.data.readers.sheet import Sheet
from creditcycle.data.readers.sources import Source, Sources, each_source, name_of
from creditcycle.data.tables import layouts
from creditcycle.data.tables.headers import KNOWN_HEADERS
from creditcycle.errors import InputError, Problem, listing

Options = TypeVar("Options", bound=ReadOptions)

_SHAPES = {
    "transitions": layouts.shape_transitions,
    "defaults": layouts.shape_defaults,
    "lgd": layouts.shape_lgd,
    "edf": layouts.shape_edf,
    "exposures": layouts.shape_exposures,
    "events": layouts.shape_events,
    "ratings": layouts.shape_ratings,
}
_LASTING = (
    *("missing", "columns", "constants", "where"),
    *("text", "ignore", "attributes", "series_by"),
)
"""The reading options that hold for later files. The others describe one file's spelling."""


def open_tables(
    tables: Mapping[str, Sources],
    given: PanelOptions,
    metadata: PanelMetadata,
    only_known: bool = False,
) -> Sheets:
    """Each table's sheets, in the long layout. `only_known` admits no new macro series."""
    sources = _listed(tables, given)
    options = layered(PanelOptions, inherited(metadata.options), given)
    others = not only_known and (options.macro.keep_others or not options.macro.series)
    known = dict.fromkeys(macro.known_names(metadata, options.macro))

    def shape(sheet: Sheet) -> None:
        sheet.remembered = metadata.habits.get(sheet.signature, sheet.remembered)
        sheet.apply_options()
        if sheet.read_log.table == "macro":
            shape_macro(sheet, known, others, loosely=only_known)
        else:
            _SHAPES[sheet.read_log.table](sheet, options)

    sheets: Sheets = {}
    size = 0
    for table, source in sources:
        file = name_of(source)
        chosen, usual = options.of_file(table, file), metadata.options.of_file(table, file).sheet
        opened = open_sheets(source, table, chosen, KNOWN_HEADERS, shape, usual)
        check_names(given.files.get(file, ReadOptions()), opened, table)
        sheets.setdefault(table, []).extend(opened)
        size += sum(len(sheet.rows) * len(sheet.columns) for sheet in opened)
        limits.within(size, limits.VALUES, "values in the files")
    for table, each in sheets.items():
        check_names(given.of_table(table), each, table)
    if sheets:
        check_names(given, [sheet for each in sheets.values() for sheet in each], None)
    return sheets


def _listed(tables: Mapping[str, Sources], given: PanelOptions) -> list[tuple[str, Source]]:
    if not isinstance(tables, Mapping):
        raise InputError('Give the files by table, as in {"macro": "macro.csv"}.')
    for name in tables.keys() - set(TABLES):
        cause = f"There is no table {name!r}. The tables are {listing(TABLES)}."
        raise InputError(cause, [Problem(table=str(name), cause=cause)])
    sources = [(table, each) for table in TABLES for each in each_source(tables.get(table, []))]
    limits.within(len(sources), limits.FILES, "files")
    files = {name_of(source) for _, source in sources}
    for name in given.files.keys() - files:
        cause = f"`files` names {name!r}, but the files are {listing(sorted(files))}."
        raise InputError(cause, [Problem(column="files", value=name, cause=cause)])
    return sources


def inherited(options: PanelOptions) -> PanelOptions:
    """The stored options that hold for later files: names, filters and recipes."""
    reset = {name: value for name, value in ReadOptions() if name not in _LASTING}

    def lasting(part: Options) -> Options:
        constants = {name: value for name, value in part.constants.items() if name != "period"}
        return part.model_copy(update=reset | {"constants": constants})

    parts = {name: lasting(part) for name, part in options if isinstance(part, ReadOptions)}
    parts["history"] = parts["history"].model_copy(update={"end": None})
    files = {name: lasting(part) for name, part in options.files.items()}
    return lasting(options).model_copy(update={**parts, "files": files})
