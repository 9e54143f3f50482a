"""Workbooks and the files of statistics programs: their values, number formats and limits."""

import io
import struct
import zipfile

import openpyxl
import pandas as pd
import pytest

from creditcycle import InputError, LimitError, Upload, read_panel, read_portfolio
from creditcycle.data import limits
from tests.data.helpers import series
from tests.faults import fault


def zipped(name, parts):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for part, content in parts.items():
            archive.writestr(part, content)
    return Upload(name, stream.getvalue())


def ods(repeated=1):
    text = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
    number = '<table:table-cell office:value-type="{}" office:value="{}"/>'
    rows = (
        f"<table:table-row>{text.format('ead')}{text.format('PD (%)')}</table:table-row>"
        f'<table:table-row table:number-rows-repeated="{repeated}">'
        f"{number.format('float', 1000)}{number.format('percentage', 0.008)}</table:table-row>"
        f"<table:table-row>{number.format('float', 500)}{number.format('float', 2)}"
        '<table:table-cell table:number-columns-repeated="16000"/></table:table-row>'
    )
    content = (
        '<office:document-content><office:body><office:spreadsheet><table:table table:name="loans">'
        f"{rows}</table:table></office:spreadsheet></office:body></office:document-content>"
    )
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    parts = {"mimetype": kind, "META-INF/manifest.xml": "<manifest/>", "content.xml": content}
    return zipped("loans.ods", parts)


def xlsb(last_row=2):
    def record(kind, body=b""):
        head = [kind] if kind < 128 else [kind & 127 | 128, kind >> 7]
        return bytes([*head, len(body)]) + body

    def text(value):
        return struct.pack("<I", len(value)) + value.encode("utf-16-le")

    def row(number, *cells):
        return record(0, struct.pack("<I", number) + bytes(13)) + b"".join(
            record(6, struct.pack("<II", k, 0) + text(value))
            if isinstance(value, str)
            else record(5, struct.pack("<IId", k, value < 1, value))
            for k, value in enumerate(cells)
        )

    cells = row(0, "ead", "PD (%)") + row(1, 1000, 0.008) + row(last_row, 500, 2)
    styles = b"".join(record(47, struct.pack("<HH", 0, n) + bytes(12)) for n in (0, 10))
    sheet = record(156, struct.pack("<II", 0, 1) + text("rId1") + text("loans"))
    relation = '<Relationships><Relationship Id="{}" Type="{}" Target="{}"/></Relationships>'
    kinds = "http://schemas.openxmlformats.org/officeDocument/2006/relationships/"
    parts = {
        "_rels/.rels": relation.format("rId1", kinds + "officeDocument", "xl/workbook.bin"),
        "xl/workbook.bin": sheet + record(144) + record(157, bytes(26)) + record(132),
        "xl/_rels/workbook.bin.rels": relation.format(
            "rId1", kinds + "worksheet", "worksheets/sheet1.bin"
        ),
        "xl/styles.bin": record(617, struct.pack("<I", 2)) + styles,
        "xl/worksheets/sheet1.bin": record(148, struct.pack("<4I", 0, 2, 0, 1))
        + record(145)
        + cells
        + record(146),
    }
    return zipped("loans.xlsb", parts)


def xlsx(*rows):
    """A cell is a value, or a value and its number format."""
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for r, row in enumerate(rows, 1):
        for c, cell in enumerate(row, 1):
            value, shown = cell if isinstance(cell, tuple) else (cell, "General")
            book.active.cell(r, c, value).number_format = shown
    book.save(stream)
    return Upload("loans.xlsx", stream.getvalue())


@pytest.mark.parametrize(
    "make",
    [
        ods,
        xlsb,
        lambda: fault("percent_formatted_cells.xls"),
        lambda: xlsx(("ead", "PD (%)"), (1000, (0.008, "0.0%")), (500, 2)),
    ],
)
def test_a_cell_that_shows_a_percentage_is_not_divided_again(make):
    rows = read_portfolio(make()).rows
    assert rows[["ead", "pd"]].to_numpy().tolist() == [[1000, 0.008], [500, 0.02]]


@pytest.mark.parametrize("options", [{}, {"unit": "percent"}, {"units": {"pd": "percent"}}])
def test_no_option_applies_a_format_twice(options):
    assert read_portfolio(fault("percent_formatted_cells.xlsx"), options).rows["pd"][1] == 0.008


def test_units_that_a_format_spells_out_are_applied():
    cells = ((1.5, '0.0"m"'), (2e6, '0.0,,"m"'), (0.8, '0.0"%"'), (18, '0" months"'))
    rows = read_portfolio(xlsx(("ead", "undrawn", "pd", "maturity"), cells)).rows
    assert rows.loc[1].tolist() == [1.5e6, 2e6, 0.008, 1.5]
    with pytest.raises(InputError, match="EUR, GBP, and cannot be added"):
        read_portfolio(xlsx(["ead"], [(5, "[$€-407]#,##0")], [(5, '"£"#,##0')]))
    macro = read_panel({"macro": xlsx(("period", "u"), ("2020-Q1", (0.041, "0.0%")))})
    assert series(macro, "u") == {"2020-Q1": 0.041}


@pytest.mark.parametrize("name", ["macro_old.xls", "macro_stata.dta", "macro_sas.xpt"])
def test_older_and_statistical_formats(name, monkeypatch):
    first = 0 if name.endswith("xpt") else 4.1
    assert series(read_panel({"macro": fault(name)}), "u") == {"2020-Q1": first, "2020-Q2": 4.6}
    with pytest.raises(InputError, match="damaged"):
        read_panel({"macro": Upload(name, fault(name).read_bytes()[:300])})
    monkeypatch.setattr(limits, "VALUES", 3)
    monkeypatch.setattr(limits, "DOCUMENT_VALUES", 3)
    with pytest.raises(LimitError):
        read_portfolio(fault(name))


def test_statas_quarters_are_quarters():
    frame, stream = pd.DataFrame({"date": pd.to_datetime(["2020-01-01"]), "u": [4.1]}), io.BytesIO()
    frame.to_stata(stream, write_index=False, convert_dates={"date": "tq"})
    panel = read_panel({"macro": Upload("a.dta", stream.getvalue())}, {"frequency": "monthly"})
    assert series(panel, "u") == {"2020-03": 4.1}


@pytest.mark.parametrize("make", [ods, xlsb])
def test_a_small_file_cannot_ask_for_a_huge_sheet(make):
    with pytest.raises(LimitError, match="cells in a sheet"):
        read_portfolio(make(10**9))
