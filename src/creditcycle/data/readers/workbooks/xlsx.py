"""The size and the number formats of an xlsx workbook."""

import html
import re
import zipfile
from collections.abc import Iterator
from typing import IO

import numpy as np

from creditcycle.data import limits
from creditcycle.data.readers.workbooks.formats import CellUnits, no_units, units_of_styles

_ROW = re.compile(rb"""[:<](?:c|row)\s(?:[^<>]*?\s)?r\s*=\s*["'][A-Za-z]*([0-9]{1,12})""")
_LETTERS = re.compile(rb"""[:<]c\s(?:[^<>]*?\s)?r\s*=\s*["']([A-Za-z]{1,8})""")
_SHARED = re.compile(rb"""t=["']s["'][^<>]*>\s*<(?:\w+:)?v>([0-9]{1,12})""")
_STYLED = re.compile(
    rb"""[:<]c(?=[^<>]*?\ss=["'](\d{1,6}))[^<>]*?\sr=["']([A-Za-z]{1,3})([1-9]\d{0,6})"""
)
_ATTRIBUTE = re.compile(r"""\b(\w+)\s*=\s*(["'])(.*?)\2""")
_LONG_TEXT = 256


def survey(archive: zipfile.ZipFile, packed_bytes: int) -> dict[str, CellUnits]:
    """Refuses what would not fit in memory.

    The reader fills the whole rectangle up to a sheet's farthest cell, and copies a shared text
    into each cell that uses it, so a workbook of a few kilobytes can ask for terabytes.
    """
    lengths, cells = np.zeros(0, np.int64), 0
    for member in sorted(archive.infolist(), key=lambda m: not _holds_texts(m)):
        with archive.open(member) as part:
            pieces = _whole_tags(part)
            if _holds_texts(member):
                lengths = _text_lengths(pieces)
            else:
                cells += _measure_sheet(pieces, lengths, packed_bytes)
        limits.within(cells, limits.WORKBOOK_VALUES, "cells in a workbook")
    if not (styles := _styles(_text(archive, "xl/styles.xml"))):
        return {}
    parts = parts_by_id(archive, "xl/_rels/workbook.xml.rels")
    sheets = _tags(_text(archive, "xl/workbook.xml"), "sheet")
    marked = {
        part: _marked(archive, part, styles)
        for part in set(parts.values()) & set(archive.namelist())
        if "sheets/" in part
    }
    return {tag["name"]: marked.get(parts.get(tag["id"], "")) or no_units() for tag in sheets}


def parts_by_id(archive: zipfile.ZipFile, relations: str) -> dict[str, str]:
    """The names in the archive of the parts that the workbook refers to."""
    return {
        tag["Id"]: "xl/" + tag["Target"].lstrip("/").removeprefix("xl/")
        for tag in _tags(_text(archive, relations), "Relationship")
    }


def _text(archive: zipfile.ZipFile, name: str) -> str:
    found = [each for each in archive.namelist() if each.lower() == name]
    return archive.read(found[0]).decode(errors="replace") if found else ""


def _tags(text: str, name: str) -> list[dict[str, str]]:
    """The attributes of each tag of this name, without their prefixes."""
    return [
        {key: html.unescape(value) for key, _, value in _ATTRIBUTE.findall(tag)}
        for tag in re.findall(rf"<(?:\w+:)?{name}\s[^<]{{0,4000}}", text)
    ]


def _styles(text: str) -> dict[int, str]:
    formats = _tags(text.partition("cellXfs")[0], "numFmt")
    codes = {int(tag["numFmtId"]): tag.get("formatCode", "") for tag in formats}
    of_cells = text.partition("cellXfs")[2].partition("cellXfs")[0].replace("<xf/>", "<xf />")
    return units_of_styles([int(tag.get("numFmtId", 0)) for tag in _tags(of_cells, "xf")], codes)


def _marked(archive: zipfile.ZipFile, name: str, styles: dict[int, str]) -> CellUnits:
    marked = no_units()
    with archive.open(name) as part:
        for piece in _whole_tags(part):
            for style, letters, row in _STYLED.findall(piece):
                if unit := styles.get(int(style)):
                    marked[_column_number(letters) - 1][unit].append(int(row) - 1)
    return marked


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
