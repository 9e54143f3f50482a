"""Files past the limits are refused before their memory is spent."""

import gzip
import io
import tracemalloc
import zipfile

import openpyxl
import pandas as pd
import pytest

from creditcycle import Upload, read_panel
from creditcycle.data import limits
from creditcycle.errors import LimitError
from tests.data.helpers import refusal


def workbook(cells, padding=b""):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for place, value in cells.items():
        book.active[place] = value
    book.save(stream)
    with zipfile.ZipFile(stream, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("padding", padding)
    return stream.getvalue()


def with_one_long_text():
    """A workbook whose 3,000 cells share a text of 30,000 characters."""
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", "<workbook/>")
        archive.writestr("xl/sharedStrings.xml", f"<sst><si><t>{'x' * 30_000}</t></si></sst>")
        archive.writestr("xl/worksheets/sheet1.xml", '<c t="s"><v>0</v></c>' * 3000)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (lambda: gzip.compress(b"2010,1\n" * 2**17) * 3000, "unpacks to more"),
        (lambda: workbook({"A1": 1}, bytes(40 * limits.MIB)), "unpacks to more"),
        (with_one_long_text, "unpacks to more"),
        (lambda: workbook({"A1": "period", "XFD1048576": 1}), "cells in a sheet"),
        (lambda: b"period," + b"x" * (5 * limits.MIB), "characters in a line"),
        (lambda: b"period" + b",x" * 30_000, "columns"),
        (lambda: b"period,x" + b"\n" * (limits.ROWS + 1), "rows"),
        (lambda: b"[[" + b"0," * limits.DOCUMENT_VALUES + b"0]]", "values in a JSON"),
    ],
)
def test_a_file_past_a_limit(content, words):
    upload = Upload("file", content())
    tracemalloc.start()
    try:
        error = refusal(read_panel, {"macro": upload})
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert isinstance(error, LimitError)
    assert words in str(error)
    assert peak < 64 * limits.MIB


def test_parquet_is_measured_by_its_metadata(monkeypatch):
    monkeypatch.setattr(limits, "ROWS", 100)
    content = pd.DataFrame({"period": [2010] * 101, "lgd": 0.5}).to_parquet()
    assert isinstance(refusal(read_panel, {"lgd": Upload("file", content)}), LimitError)


def test_the_number_of_cells_is_limited(monkeypatch):
    monkeypatch.setattr(limits, "CELLS", 5)
    cells = [
        {"period": 2010, "a": a, "b": b, "exposures": 1, "defaults": 0} for a in "xyz" for b in "xy"
    ]
    assert "5 cells" in str(refusal(read_panel, {"defaults": cells}))
