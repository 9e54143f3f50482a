"""From a source to its sheets, with the file's name in every refusal."""

from collections.abc import Callable, Collection, Sequence

from creditcycle.data.options import ReadOptions
from creditcycle.data.readers.column import CellGrid
from creditcycle.data.readers.layout import key
from creditcycle.data.readers.read_log import ReadLog, place_of
from creditcycle.data.readers.sheet import Sheet
from creditcycle.data.readers.sources import Source, name_of, read_grids
from creditcycle.errors import InputError, Problem, listing


def open_sheets(
    source: Source,
    table: str,
    options: ReadOptions,
    known: Collection[str],
    shape: Callable[[Sheet], None],
    usual_sheets: Sequence[str] = (),
) -> list[Sheet]:
    """`known` are the usual headers. `shape` names a sheet's columns, or refuses the sheet.

    Of a workbook's sheets, unless an option chooses, the one with the table's name or one of
    `usual_sheets` is taken, or else the only one that `shape` accepts.
    """
    file = name_of(source)
    keys = {key(name) for name in (*known, *options.columns.values(), *options.where)}

    def opened(grid: CellGrid) -> Sheet:
        sheet = Sheet(grid, ReadLog(table, file, dict(grid.found)), options, keys)
        shape(sheet)
        for name in options.units:
            sheet.find(name)
        if grid.found.get("encoding") == "cp1252" and not options.encoding:
            message = "It is not UTF-8 and was read as Windows-1252. `encoding` names another."
            sheet.read_log.warn("encoding_assumed", message)
        return sheet

    try:
        grids = read_grids(source, options)
        if options.sheet:
            if sheets := [opened(grid) for grid in grids]:
                return sheets
            raise InputError("The `sheet` is empty.")
        titles = {key(title) for title in (table, *usual_sheets)}
        names, refusals = [], []
        fitting: list[Sheet] = []
        for grid in grids:
            names.append(grid.found.get("sheet", ""))
            if key(names[-1]) in titles or not names[-1]:
                return [opened(grid)]
            try:
                fitting = [*fitting[:1], opened(grid)]
            except InputError as refusal:
                refusals.append(refusal)
        if len(fitting) == 1:
            return fitting
        if len(names) == 1:
            raise refusals[0]
        why = f" None can be read as it is. {refusals[-1]}" if refusals and not fitting else ""
        raise InputError(
            f"Choose a `sheet` among {listing(names)}.{why}" if names else "It is empty."
        )
    except InputError as error:
        if error.problems:
            raise
        problem = Problem(table=table, cause=str(error))
        raise type(error)(f"{place_of(table, file)}: {error}", [problem]) from None


def check_names(options: ReadOptions, sheets: Sequence[Sheet], table: str | None) -> None:
    """Refuse options about a column that none of the files has: it is misspelt."""
    present = set().union(*(sheet.named for sheet in sheets))
    headers = dict.fromkeys(header for sheet in sheets for header in sheet.uses)
    for option, names in (
        ("columns", options.columns.values()),
        ("where", options.where),
        ("units", options.units),
        ("text", options.text),
        ("ignore", options.ignore),
        ("attributes", options.attributes or ()),
        ("series_by", options.series_by),
    ):
        for name in names:
            if name not in present:
                cause = (
                    f"`{option}` names the column {name!r}, but there are {listing(headers, 20)}."
                )
                if option == "columns":
                    cause += ' It is written {"new name": "header in the file"}.'
                problem = Problem(table=table, column=name, cause=cause)
                raise InputError(f"{table}: {cause}" if table else cause, [problem])
