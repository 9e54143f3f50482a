"""xls workbooks. xlrd reads them, since calamine does not tell their number formats."""

import io
from collections.abc import Callable
from typing import IO, Any

import xlrd

from creditcycle.data import limits
from creditcycle.data.readers.workbooks.formats import CellUnits, no_units, units_of_styles

Merged = list[tuple[int, int, int]]
"""The first row, the row after the last and the column, of cells that are merged down a column."""
Cells = tuple[list[list[Any]], Merged, CellUnits]


def open_book(stream: IO[bytes]) -> tuple[list[str], Callable[[str], Cells]]:
    """The names of its sheets, and what reads one."""
    book = xlrd.open_workbook(
        file_contents=stream.read(),
        logfile=io.StringIO(),
        formatting_info=True,
        on_demand=True,
        ragged_rows=True,
    )
    codes = {number: each.format_str or "" for number, each in book.format_map.items()}
    styles = units_of_styles([style.format_key for style in book.xf_list], codes)
    sizes: dict[str, int] = {}

    def read(name: str) -> Cells:
        sheet, marked = book.sheet_by_name(name), no_units()
        sizes[name] = sheet.nrows * sheet.ncols
        limits.within(sizes[name], limits.DOCUMENT_VALUES, "cells in a sheet")
        limits.within(sum(sizes.values()), limits.WORKBOOK_VALUES, "cells in a workbook")
        rows = []
        for row, cells in enumerate(sheet.get_rows()):
            rows.append([_value(cell, book.datemode) for cell in cells])
            rows[-1] += [""] * (sheet.ncols - len(cells))
            for column, cell in enumerate(cells):
                if unit := styles.get(cell.xf_index):
                    marked[column][unit].append(row)
        merged = [(top, end, a) for top, end, a, b in sheet.merged_cells if b == a + 1]
        book.unload_sheet(name)
        return rows, merged, marked

    return book.sheet_names(), read


def _value(cell: Any, datemode: int) -> Any:
    if cell.ctype == xlrd.XL_CELL_DATE:
        return str(xlrd.xldate_as_datetime(cell.value, datemode)).removesuffix(" 00:00:00")
    if cell.ctype == xlrd.XL_CELL_BOOLEAN:
        return bool(cell.value)
    return "" if cell.ctype == xlrd.XL_CELL_ERROR else cell.value
