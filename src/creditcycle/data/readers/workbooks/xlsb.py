"""The size and the number formats of an xlsb workbook, whose parts are runs of binary records."""

import struct
import zipfile
from collections.abc import Iterator

from creditcycle.data import limits
from creditcycle.data.readers.workbooks.formats import CellUnits, no_units, units_of_styles
from creditcycle.data.readers.workbooks.xlsx import parts_by_id

_ROW, _SHARED_CELL, _TEXT, _FORMAT, _STYLE, _SHEET, _CELL_STYLES = 0, 7, 19, 44, 47, 156, 617
_CELLS = range(2, 12)


def survey(archive: zipfile.ZipFile, packed_bytes: int) -> dict[str, CellUnits]:
    """Refuses what would not fit in memory."""
    lengths = [len(body) for kind, body in _records(archive, "sharedStrings") if kind == _TEXT]
    limits.within(len(lengths), limits.DOCUMENT_VALUES, "texts in a workbook")
    parts, styles = parts_by_id(archive, "xl/_rels/workbook.bin.rels"), _styles(archive)
    found, total = {}, 0
    for kind, body in _records(archive, "workbook"):
        if kind != _SHEET:
            continue
        relation, end = _text(body, 8)
        marked = found[_text(body, end)[0]] = no_units()
        row = rows = columns = cells = copied = 0
        for kind, body in _records(archive, parts[relation][3:].removesuffix(".bin")):
            if kind == _ROW:
                (row,) = struct.unpack_from("<I", body)
            elif kind in _CELLS:
                column, style = struct.unpack_from("<II", body)
                rows, columns, cells = max(rows, row + 1), max(columns, column + 1), cells + 1
                if kind == _SHARED_CELL:
                    copied += lengths[struct.unpack_from("<I", body, 8)[0]] // 2
                elif unit := styles.get(style & 0xFFFFFF):
                    marked[column][unit].append(row)
        total += max(rows * columns, cells)
        limits.within(max(rows * columns, cells), limits.DOCUMENT_VALUES, "cells in a sheet")
        limits.within(total, limits.WORKBOOK_VALUES, "cells in a workbook")
        limits.check_expansion(packed_bytes, copied)
    return found


def _styles(archive: zipfile.ZipFile) -> dict[int, str]:
    codes: dict[int, str] = {}
    styles: list[int] = []
    for kind, body in _records(archive, "styles"):
        if kind == _FORMAT:
            codes[struct.unpack_from("<H", body)[0]] = _text(body, 2)[0]
        elif kind == _CELL_STYLES:  # those before it are named styles, which no cell refers to
            styles.clear()
        elif kind == _STYLE:
            styles.append(struct.unpack_from("<H", body, 2)[0])
    return units_of_styles(styles, codes)


def _records(archive: zipfile.ZipFile, part: str) -> Iterator[tuple[int, bytes]]:
    name = f"xl/{part}.bin"
    content, at = archive.read(name) if name in archive.namelist() else b"", 0
    while at < len(content):
        kind, at = _number(content, at)
        size, at = _number(content, at)
        if at + size > len(content):
            raise EOFError
        yield kind, content[at : at + size]
        at += size


def _number(content: bytes, at: int) -> tuple[int, int]:
    """Seven bits a byte, lowest first, and where it ends."""
    number = 0
    for shift in range(0, 28, 7):
        number, at = number | (content[at] & 0x7F) << shift, at + 1
        if content[at - 1] < 0x80:
            break
    return number, at


def _text(body: bytes, at: int) -> tuple[str, int]:
    end = at + 4 + 2 * struct.unpack_from("<I", body, at)[0]
    return body[at + 4 : end].decode("utf-16-le"), end
