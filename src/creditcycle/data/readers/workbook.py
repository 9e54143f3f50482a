"""xlsx workbooks."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from typing import IO, Any

import numpy as np
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum

from creditcycle.data import limits
from creditcycle.data.readers.column import CellGrid, SheetColumn
from creditcycle.errors import InputError, listing

_ROW = re.compile(rb"""[:<](?:c|row)\s(?:[^<>]*?\s)?r\s*=\s*["'][A-Za-z]*([0-9]{1,12})""")
_LETTERS = re.compile(rb"""[:<]c\s(?:[^<>]*?\s)?r\s*=\s*["']([A-Za-z]{1,8})""")
_SHARED = re.compile(rb"""t=["']s["'][^<>]*>\s*<(?:\w+:)?v>([0-9]{1,12})""")
_LONG_TEXT = 256


def read(stream: IO[bytes], wanted: Sequence[str]) -> Iterator[CellGrid]:
    """The wanted sheets, or all that are not empty."""
    try:
        _measure(stream)
        stream.seek(0)
        book = CalamineWorkbook.from_filelike(stream)
        sheets = [s.name for s in book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
        for name in sheets if set(wanted) <= {"*"} else [_find(each, sheets) for each in wanted]:
            rows = _rows(book.get_sheet_by_name(name))
            columns = [SheetColumn.of_values(cells) for cells in zip(*rows, strict=True)]
            if columns:
                yield CellGrid(columns, found={"format": "xlsx", "sheet": name})
    except InputError:
        raise
    except (
        CalamineError,
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        OSError,
        RuntimeError,
        ValueError,
    ):
        raise InputError("It is a damaged or incomplete workbook.") from None


def _rows(sheet: CalamineSheet) -> list[list[Any]]:
    """A cell that is merged down a column holds for each of its rows."""
    rows = sheet.to_python(skip_empty_area=False)
    merged = [
        (a[0], min(b[0] + 1, len(rows)), a[1])
        for a, b in sheet.merged_cell_ranges or ()
        if a[1] == b[1]
    ]
    limits.within(
        sum(max(end - top, 0) for top, end, _ in merged), limits.DOCUMENT_VALUES, "merged cells"
    )
    for top, end, column in merged:
        for row in rows[top + 1 : end]:
            row[column : column + 1] = rows[top][column : column + 1]
    return rows


def _find(wanted: str, sheets: list[str]) -> str:
    by_position = {str(position): name for position, name in enumerate(sheets, 1)}
    known = by_position | {name.strip().casefold(): name for name in sheets}
    if wanted.strip().casefold() not in known:
        raise InputError(f"It has no `sheet` {wanted!r}. Its sheets are {listing(sheets)}.")
    return known[wanted.strip().casefold()]


def _measure(stream: IO[bytes]) -> None:
    """Refuse what would not fit in memory.

    The reader fills the whole rectangle up to a sheet's farthest cell, and copies a shared text
    into each cell that uses it, so a workbook of a few kilobytes can ask for terabytes.
    """
    size = stream.seek(0, io.SEEK_END)
    with zipfile.ZipFile(stream) as archive:
        if not any(name.lower() == "xl/workbook.xml" for name in archive.namelist()):
            raise InputError(
                "It is a zip archive but no xlsx workbook: unpack it, or save as xlsx."
            )
        limits.check_expansion(size, sum(member.file_size for member in archive.infolist()))
        lengths, cells = np.zeros(0, np.int64), 0
        for member in sorted(archive.infolist(), key=lambda m: not _holds_texts(m)):
            with archive.open(member) as part:
                pieces = _whole_tags(part)
                if _holds_texts(member):
                    lengths = _text_lengths(pieces)
                else:
                    cells += _measure_sheet(pieces, lengths, size)
            limits.within(cells, limits.WORKBOOK_VALUES, "cells in a workbook")


def _holds_texts(member: zipfile.ZipInfo) -> bool:
    return member.filename.lower().endswith("sharedstrings.xml")


def _whole_tags(part: IO[bytes]) -> Iterator[bytes]:
    """Its bytes in blocks, cut after a cell or a shared text where there is one."""
    rest = b""
    while block := part.read(limits.MIB):
        block = rest + block
        end = max(block.rfind(b"</c>") + 4, block.rfind(b"</si>") + 5)
        end = end if end > 4 else len(block)
        yield block[:end]
        rest = block[end:]
    yield rest


def _text_lengths(pieces: Iterator[bytes]) -> np.ndarray:
    ends, offset = [0], 0
    for piece in pieces:
        ends += [offset + found.end() for found in re.finditer(rb"</(?:\w+:)?si>", piece)]
        offset += len(piece)
        limits.within(len(ends), limits.DOCUMENT_VALUES, "texts in a workbook")
    return np.diff(ends)


def _measure_sheet(pieces: Iterator[bytes], lengths: np.ndarray, packed_bytes: int) -> int:
    rows = columns = cells = copied = 0
    for piece in pieces:
        rows = max([rows, *map(int, set(_ROW.findall(piece)))])
        columns = max([columns, *map(_column_number, set(_LETTERS.findall(piece)))])
        cells += piece.count(b"<c ") + piece.count(b"<c>")
        limits.within(max(rows * columns, cells), limits.DOCUMENT_VALUES, "cells in a sheet")
        if lengths.max(initial=0) > _LONG_TEXT:
            used = np.array([int(position) for position in _SHARED.findall(piece)], np.int64)
            copied += int(lengths.take(used, mode="clip").sum())
            limits.check_expansion(packed_bytes, copied)
    return max(rows * columns, cells)


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(letters.upper()[::-1]))
