"""The size and the number formats of an ods workbook, where one tag may stand for many cells."""

import zipfile
from xml.parsers import expat

from creditcycle.data import limits
from creditcycle.data.readers.workbooks.formats import FRACTION, CellUnits, no_units

_CELLS = ("table:table-cell", "table:covered-table-cell")


def survey(archive: zipfile.ZipFile, packed_bytes: int) -> dict[str, CellUnits]:
    """Refuses what would not fit in memory."""
    walk, parser = _Walk(packed_bytes), expat.ParserCreate()
    parser.StartElementHandler, parser.CharacterDataHandler = walk.enter, walk.read
    parser.StartDoctypeDeclHandler = _no_doctype
    with archive.open("content.xml") as content:
        parser.ParseFile(content)
    return walk.found


def _no_doctype(*_: object) -> None:
    raise ValueError


def _times(tag: dict[str, str], name: str) -> int:
    return max(int(tag.get(name, 1)), 1)


class _Walk:
    def __init__(self, packed_bytes: int) -> None:
        self.found: dict[str, CellUnits] = {}
        self._packed_bytes, self._marked = packed_bytes, no_units()
        self._rows = self._columns = range(0)
        self._width = self._cells = self._earlier_cells = self._copied = 0

    def enter(self, name: str, tag: dict[str, str]) -> None:
        if name == "table:table":
            self._marked = self.found[tag.get("table:name", "")] = no_units()
            self._earlier_cells += self._cells
            self._rows, self._width, self._cells = range(0), 0, 0
        elif name == "table:table-row":
            first, self._columns = self._rows.stop, range(0)
            self._rows = range(first, first + _times(tag, "table:number-rows-repeated"))
        elif name in _CELLS:
            first = self._columns.stop
            self._columns = range(first, first + _times(tag, "table:number-columns-repeated"))
            if any(each.startswith(("office:", "table:formula")) for each in tag):
                self._fill(tag)
        elif name == "text:s":
            self._copy(_times(tag, "text:c"))

    def read(self, text: str) -> None:
        self._copy(len(text.strip()))

    def _fill(self, tag: dict[str, str]) -> None:
        self._width = max(self._width, self._columns.stop)
        self._cells = self._rows.stop * self._width
        limits.within(self._cells, limits.DOCUMENT_VALUES, "cells in a sheet")
        limits.within(
            self._earlier_cells + self._cells, limits.WORKBOOK_VALUES, "cells in a workbook"
        )
        self._copy(len(tag.get("office:string-value", "")) + len(tag.get("table:formula", "")))
        is_share = tag.get("office:value-type") == "percentage"
        if unit := FRACTION if is_share else tag.get("office:currency"):
            for column in self._columns:
                self._marked[column][unit] += self._rows

    def _copy(self, length: int) -> None:
        self._copied += length * len(self._rows) * len(self._columns)
        limits.check_expansion(self._packed_bytes, self._copied)
