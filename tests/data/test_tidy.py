"""Tidy tables: what they become, and what is refused."""

import pandas as pd
import pytest

from creditcycle import Panel, read_panel
from creditcycle.errors import LimitError
from tests.cases import case_files, case_json, case_panel
from tests.data.helpers import SCALE, file, notices, read, refusal, rows, series

DEFAULTS = "period,rating,exposures,defaults / 2010,B,100,2 / "
TRANSITIONS = "period,from,to,count / 2010,B,B,9 / "


@pytest.mark.parametrize("case", ["migration", "frailty", "systemic", "us_banks", "sp_defaults"])
def test_a_case_holds_what_pandas_reads(case):
    panel = case_panel(case)
    assert panel.warnings == ()
    for table, path in case_files(case).items():
        expected = pd.read_csv(path, dtype={"period": str})
        names = list(expected.columns)
        pd.testing.assert_frame_equal(
            panel.table(table)[names].sort_values(names, ignore_index=True),
            expected.sort_values(names, ignore_index=True),
            check_dtype=False,
            check_exact=True,
        )
        assert panel.frame(table)["period"].is_monotonic_increasing
        assert {str(kind) for kind in panel.frame(table).dtypes} <= {"int64", "float64", "str"}


def test_a_case_needs_no_options():
    panel = read_panel(case_files("migration"))
    assert panel.digest == case_panel("migration").digest
    assert set(notices(panel)) == {"frequency_assumed", "ratings_assumed"}


@pytest.mark.parametrize(
    ("table", "text", "column", "value", "cause"),
    [
        ("defaults", DEFAULTS + "2011,B,5,6", "defaults", "6", "more defaults than exposures"),
        ("defaults", DEFAULTS + "2011,B,-5,0", "exposures", "-5", "negative"),
        ("defaults", DEFAULTS + "2011,B,5,0.5", "defaults", "0.5", "whole"),
        ("defaults", DEFAULTS + "2011,B,1e12,1", "exposures", "1e12", "limited"),
        ("defaults", DEFAULTS + "2011,B,many,1", "exposures", "many", "not a number"),
        ("defaults", DEFAULTS + "2011,AAA,5,1", "rating", "AAA", "Unknown rating"),
        ("defaults", DEFAULTS + "2011,,5,1", "rating", "", "missing"),
        ("defaults", DEFAULTS + "2010,B,100,2", "period", "2010", "Duplicate key: row 1"),
        ("defaults", DEFAULTS + "2011-Q1,B,5,1", "period", "2011-Q1", "no period of annual"),
        ("defaults", DEFAULTS + "2011-13,B,5,1", "period", "2011-13", "not a date"),
        ("defaults", DEFAULTS + "9999,B,5,1", "period", "9999", "between 1800 and 2199"),
        ("defaults", DEFAULTS + ",B,5,1", "period", "", "missing"),
        ("defaults", DEFAULTS + "2011,B,5,1,7", "(unnamed) 5", "7", "more fields"),
        ("transitions", TRANSITIONS + "2010,B,BBB,1", "to", "BBB", "Unknown rating"),
        ("transitions", TRANSITIONS + "2010,D,B,1", "from", "D", "starts from default"),
        ("transitions", TRANSITIONS + "2010,b,B,1", "period", "2010", "Duplicate"),
        ("macro", "period,gdp / 2010,1 / 2011,inf", "gdp", "inf", "not a number"),
        ("macro", "period,gdp / 2010,1 / 2011,1e200", "gdp", "1e200", "limit"),
        ("macro", "period,gdp / 2010,1 / 2010,1", "period", "2010", "Duplicate"),
        ("edf", "period,firm,edf / 2010,a,0.1 / 2010,b,-0.1", "edf", "-0.1", "between 0 and 1"),
        ("edf", "period,firm,edf / 2010,a,0.1 / 2010,a,0.2", "period", "2010", "Duplicate"),
        ("lgd", "period,id,lgd / 2010,a,0.1 / 2010,a,0.2", "period", "2010", "Duplicate"),
        ("lgd", "period,size,lgd / 2010,1,0.1 / 2010,,0.2", "size", "", "missing"),
    ],
)
def test_a_bad_row_is_refused_with_its_place(table, text, column, value, cause):
    error = refusal(read, table, text, frequency="annual", ratings=SCALE)
    (problem,) = error.problems
    assert (problem.table, problem.row, problem.column, problem.value) == (table, 2, column, value)
    assert cause in problem.cause
    assert cause in str(error)


def test_all_bad_rows_are_listed_at_once():
    error = refusal(
        read, "defaults", DEFAULTS + "2011,B,-1,0 / 2012,Z,5,1 / 2013,B,1,2", ratings=SCALE
    )
    assert [(p.row, p.column) for p in error.problems] == [
        (2, "exposures"),
        (3, "rating"),
        (4, "defaults"),
    ]


@pytest.mark.parametrize(
    ("tables", "options", "words"),
    [
        ({}, {}, "at least one"),
        ({"loans": []}, {}, "no table 'loans'"),
        ({"macro": 3}, {}, "A table is a file"),
        ({"macro": "no/such.csv"}, {}, "cannot be opened"),
        ({"macro": file("")}, {}, "empty"),
        ({"macro": file("2010,1 / 2011,2")}, {}, "no column `period`"),
        ({"macro": file("period,a,a / 2010,1,2")}, {}, "Two columns"),
        ({"defaults": file("period,exposures,defaults")}, {}, "no rows"),
        ({"defaults": file("period,defaults / 2010,1")}, {}, "no column `exposures`"),
        ({"lgd": file("period,lgd,ead / 2010,0.5,9")}, {}, "Rename it with `columns`"),
        ({"lgd": [{"period": "2010", "lgd": [1]}]}, {}, "list or an object"),
        ({"transitions": file("period,from,to,count / 2010,x,y,1")}, {}, "`ratings`"),
        ({"lgd": file("period,lgd / 2010,1")}, {"frequncy": "annual"}, "frequncy"),
        ({"lgd": file("period,lgd / 2010,1")}, {"ratings": ["A", "A"]}, "twice"),
        ({"lgd": file("period,lgd / 2010,1")}, {"ratings": {"agency": "x"}}, "`history`"),
        ({"lgd": file("period,lgd / 2010,1")}, {"where": {"sectr": "x"}}, "'sectr'"),
        ({"lgd": file("period,lgd / 2010,1")}, {"files": {"other.csv": {}}}, "file.csv"),
    ],
)
def test_an_unusable_request_is_refused_by_its_cause(tables, options, words):
    assert words in str(refusal(read_panel, tables, options))


def test_the_span_of_periods_is_limited():
    error = refusal(read, "macro", "period,x / 1801-01,1 / 2190-01,2", frequency="monthly")
    assert isinstance(error, LimitError)
    assert "2110" in notices(read("lgd", "period,lgd / 2009,0.5 / 2110,0.5"))["long_gap"]


def test_a_quarter_goes_to_its_last_month_and_a_month_stays():
    panel = read("macro", "period,gdp,ip / 2010-Q1,1, / 2010-04,2,3", frequency="monthly")
    assert series(panel, "gdp") == {"2010-03": 1, "2010-04": 2}


def test_lgds_at_and_past_the_ends_are_kept():
    panel = read("lgd", "period,lgd / 2010,0 / 2010,1 / 2010,-0.2 / 2010,1.4 / 2010,")
    assert panel.table("lgd")["lgd"].tolist() == [0, 1, -0.2, 1.4]
    assert "1 row dropped: no LGD" in notices(panel)["rows_dropped"]


def test_attributes_get_their_types():
    text = "period,rating,size,sic,zip,region,id,exposures,defaults / 2010,1,2.5,60,01,NA,a,9,1"
    panel = read("defaults", text, text=["sic"], columns={"book": "id"})
    assert panel.table("defaults").iloc[0].to_dict() == {
        **{"period": "2010", "rating": "1", "size": 2.5, "sic": "60", "zip": "01"},
        **{"region": "NA", "book": "a", "exposures": 9, "defaults": 1},
    }


def test_levels_that_look_alike_are_one_and_an_empty_one_is_unknown():
    text = (
        "period,sector,lgd / 2010,Énergie,0.1 / 2010,E\u0301nergie,0.2 / 2010,énergie.,0.3 / "
        "2010,,0.4"
    )
    panel = read("lgd", text)
    assert panel.table("lgd")["sector"].tolist() == ["Énergie"] * 3 + ["unknown"]
    assert len(panel.report["files"][0]["changed"]) == 2


def test_groups_pool_counts_and_withdrawals_leave():
    text = "period,from,to,count / 2010,1,1,5 / 2010,1,2,3 / 2010,2,8,1 / 2010,2,NR,4 / 2010,3,3,0"
    panel = read("transitions", text, groups={"good": [1, 2], "bad": 3, "D": 8})
    assert panel.ratings == ("good", "bad")
    assert rows(panel, "transitions") == [("2010", "good", "good", 8), ("2010", "good", "D", 1)]


def test_counts_without_stayers_get_a_warning():
    assert "no_stayers" in notices(read("transitions", "period,from,to,count / 2010,B,D,1"))


def test_the_digest_follows_the_data_alone():
    frames = {name: pd.read_csv(path) for name, path in case_files("migration").items()}
    options, digest = case_json("migration", "options"), case_panel("migration").digest
    backwards = {name: frame.iloc[::-1, ::-1].to_dict("records") for name, frame in frames.items()}
    assert read_panel(backwards, options | {"name": "other"}).digest == digest
    frames["lgd"].loc[7, "lgd"] += 1e-12
    assert read_panel(frames, options).digest != digest


def test_a_stored_panel_is_the_same_and_has_a_version():
    panel = read_panel(case_files("systemic"), {"edf": {"horizon_months": 60}})
    stored = panel.to_bytes()
    again = Panel.from_bytes(stored)
    assert (again.edf_years, again.warnings, again.report) == (5, panel.warnings, panel.report)
    for table in panel.tables:
        pd.testing.assert_frame_equal(again.frame(table), panel.frame(table))
    assert again.to_bytes() == stored
    assert "not a stored panel" in str(refusal(Panel.from_bytes, stored[:-40]))


def test_a_later_format_is_refused(monkeypatch):
    with monkeypatch.context() as later:
        later.setattr("creditcycle.data.storage.FORMAT_VERSION", 2)
        stored = case_panel("migration").to_bytes()
    assert "format 2" in str(refusal(Panel.from_bytes, stored))


def test_changing_a_table_leaves_the_panel_alone():
    panel = read("lgd", "period,lgd / 2010,0.5")
    for copy in (panel.table("lgd"), panel.frame("lgd")):
        copy.loc[0, "lgd"] = 9
    assert rows(panel, "lgd") == [("2010", 0.5)]
