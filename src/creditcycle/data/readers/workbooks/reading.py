"""A workbook's sheets as grids of cells."""

import io
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import IO, Any

from python_calamine import CalamineWorkbook, SheetTypeEnum

from creditcycle.data import limits
from creditcycle.data.readers.column import CellGrid
from creditcycle.data.readers.workbooks import ods, xls, xlsb, xlsx
from creditcycle.data.readers.workbooks.formats import column_of, no_units
from creditcycle.data.readers.workbooks.xls import Cells, Merged
from creditcycle.errors import InputError, listing

ZIPPED, COMPOUND = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
"""How their files begin."""
_SURVEYS = {
    "xl/workbook.xml": ("xlsx", xlsx.survey),
    "xl/workbook.bin": ("xlsb", xlsb.survey),
    "content.xml": ("ods", ods.survey),
}


def read(stream: IO[bytes], wanted: Sequence[str]) -> Iterator[CellGrid]:
    """The wanted sheets, or all that are not empty."""
    with _refusing_damage():
        is_zipped = stream.read(4) == ZIPPED
        stream.seek(0)
        kind, sheets, cells_of = (
            _open_zipped(stream) if is_zipped else ("xls", *xls.open_book(stream))
        )
    for name in sheets if set(wanted) <= {"*"} else [_find(each, sheets) for each in wanted]:
        with _refusing_damage():
            rows, merged, marked = cells_of(name)
            _fill_merged(rows, merged)
            columns = [
                column_of(cells, marked[k]) for k, cells in enumerate(zip(*rows, strict=True))
            ]
        if columns:
            yield CellGrid(columns, found={"format": kind, "sheet": name})


@contextmanager
def _refusing_damage() -> Iterator[None]:
    """The readers fail on a damaged file in many ways, a panic of calamine's among them."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except BaseException as error:
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        raise InputError("It is a damaged, incomplete or protected workbook.") from None


def _open_zipped(stream: IO[bytes]) -> tuple[str, list[str], Callable[[str], Cells]]:
    size = stream.seek(0, io.SEEK_END)
    with zipfile.ZipFile(stream) as archive:
        names = {name.lower() for name in archive.namelist()}
        found = [survey for part, survey in _SURVEYS.items() if part in names]
        if len(found) != 1:
            raise InputError("It is a zip archive but no xlsx, xlsb or ods workbook: unpack it.")
        limits.check_expansion(size, sum(member.file_size for member in archive.infolist()))
        ((kind, survey),) = found
        marked = survey(archive, size)
    stream.seek(0)
    book = CalamineWorkbook.from_filelike(stream)

    def cells_of(name: str) -> Cells:
        sheet = book.get_sheet_by_name(name)
        merged = [(a[0], b[0] + 1, a[1]) for a, b in sheet.merged_cell_ranges or () if a[1] == b[1]]
        return sheet.to_python(skip_empty_area=False), merged, marked.get(name) or no_units()

    sheets = [each.name for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    return kind, sheets, cells_of


def _fill_merged(rows: list[list[Any]], merged: Merged) -> None:
    """A cell that is merged down a column holds for each of its rows."""
    covered = sum(max(min(end, len(rows)) - top, 0) for top, end, _ in merged)
    limits.within(covered, limits.DOCUMENT_VALUES, "merged cells")
    for top, end, column in merged:
        for row in rows[top + 1 : end]:
            row[column : column + 1] = rows[top][column : column + 1]


def _find(wanted: str, sheets: list[str]) -> str:
    by_position = {str(position): name for position, name in enumerate(sheets, 1)}
    known = by_position | {name.strip().casefold(): name for name in sheets}
    if wanted.strip().casefold() not in known:
        raise InputError(f"It has no `sheet` {wanted!r}. Its sheets are {listing(sheets)}.")
    return known[wanted.strip().casefold()]
