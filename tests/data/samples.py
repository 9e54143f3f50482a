"""A small table of each kind, and the usual ways of saving one."""

import codecs
import gzip
import io
import json

import pandas as pd

PERIODS = ["2009-11", "2009-12", "2010-01"]
OPTIONS = {"frequency": "monthly", "ratings": ["IG", "B"]}
TABLES = {
    "macro": {"period": PERIODS, "gdp": [1234.5, None, -0.25], "ip": [3.0, 2.125, 1e-3]},
    "transitions": {
        "period": sorted(PERIODS * 2),
        "from": ["IG", "IG", "B", "B", "IG", "B"],
        "to": ["IG", "B", "B", "D", "IG", "B"],
        "count": [1200, 3, 40, 2, 1190, 38],
    },
    "defaults": {
        "period": PERIODS,
        "sector": ["Énergie", "Oil, gas", "Énergie"],
        "exposures": [14400, 999, 1000],
        "defaults": [13, 0, 1],
    },
    "lgd": {"period": PERIODS, "lgd": [0.309383, 0.0, 1.05]},
    "edf": {"period": PERIODS, "firm": ["O'Neil", "007", "O'Neil"], "edf": [0.0025, 0.5, 1e-5]},
    "ratings": {"firm": ["a", "a", "a"], "date": PERIODS, "rating": ["BBB", "B+", "D"]},
}


def csv(frame, **options):
    return frame.to_csv(index=False, **options)


def written(write):
    stream = io.BytesIO()
    write(stream)
    return stream.getvalue()


def workbook(sheets, **options):
    def write(stream):
        with pd.ExcelWriter(stream, engine="openpyxl") as book:
            for name, frame in sheets.items():
                frame.to_excel(book, sheet_name=name, index=False, **options)

    return written(write)


def dated(frame, spell=lambda days: days):
    name = "period" if "period" in frame else "date"
    return frame.assign(**{name: spell(pd.to_datetime(frame[name]) + pd.offsets.MonthEnd())})


def grouped(frame, marks):
    numbers = frame.select_dtypes("number").map(
        lambda x: f"{x:,}".translate(str.maketrans(",.", marks)), na_action="ignore"
    )
    return frame.assign(**numbers)


NOTES = pd.DataFrame({"About": ["Made up for a test"]})
WAYS = {
    "tsv": lambda f: csv(f, sep="\t"),
    "pipes": lambda f: csv(f, sep="|", quoting=1),
    "decimal comma": lambda f: csv(f, sep=";", decimal=","),
    "thousands": lambda f: csv(grouped(f, ",.")),
    "German thousands": lambda f: csv(grouped(f, ".,"), sep=";"),
    "French thousands": lambda f: csv(grouped(f, "\u202f,"), sep=";"),
    "Swiss thousands": lambda f: csv(grouped(f, "’."), sep=";"),
    "utf-16": lambda f: csv(f, sep="\t", lineterminator="\r\n").encode("utf-16"),
    "utf-16 unmarked": lambda f: csv(f).encode("utf-16-be"),
    "bom": lambda f: codecs.BOM_UTF8 + csv(f, lineterminator="\r").encode(),
    "cp1252": lambda f: csv(f).encode("cp1252"),
    "capitals": lambda f: csv(
        f.rename(columns=lambda n: n if n in ("gdp", "ip", "sector") else f" {n.upper()} ")
    ),
    "missing marker": lambda f: csv(f, na_rep="#N/A"),
    "margins": lambda f: f"Credit data\nExported:,2024-05-01\n\n{csv(f)}\n,,\nSource: us, 2024\n",
    "empty rows": lambda f: csv(f).replace("\n", ",\n\n"),
    "declared separator": lambda f: "sep=;\n" + csv(f, sep=";"),
    "with index": lambda f: f.to_csv(),
    "gzip": lambda f: gzip.compress(csv(f).encode()),
    "serials": lambda f: csv(dated(f, lambda d: (d - pd.Timestamp("1899-12-30")).dt.days)),
    "json rows": lambda f: f.to_json(orient="records"),
    "json lines": lambda f: f.to_json(orient="records", lines=True),
    "json split": lambda f: f.to_json(orient="split"),
    "json by index": lambda f: f.to_json(),
    "json columns": lambda f: json.dumps(f.to_dict("list")),
    "json wrapped": lambda f: json.dumps({"rows": f.to_dict("records"), "warnings": []}),
    "parquet": lambda f: written(dated(f).to_parquet),
    "parquet periods": lambda f: written(dated(f, lambda d: d.dt.to_period("M")).to_parquet),
    "xlsx": lambda f: workbook({"Read me": NOTES, "Data": dated(f)}, startrow=2, startcol=1),
}
