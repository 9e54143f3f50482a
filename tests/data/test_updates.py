"""New periods, late data and corrections."""

import pandas as pd
import pytest

from creditcycle import Panel, read_panel
from tests.cases import case_files, case_panel
from tests.data.helpers import file, notices, read, refusal, rows, series


@pytest.fixture(scope="module")
def panel():
    tables = {
        "macro": "period,gdp,ip / 2010,1,2 / 2011,3,4",
        "transitions": "period,from,to,count / 2010,B,B,9 / 2010,B,D,1",
        "defaults": "period,rating,leverage,exposures,defaults / 2010,B,.5,10,1 / 2010,BB,.3,20,0",
        "lgd": "period,lgd / 2010,0.1 / 2010,0.2 / 2011,0.3",
        "edf": "period,firm,region,edf / 2010,a,US,0.01 / 2010,b,EU,0.02",
    }
    read = read_panel({name: file(text) for name, text in tables.items()}, {"ratings": ["BB", "B"]})
    return Panel.from_bytes(read.to_bytes())


@pytest.mark.parametrize("case", ["migration", "systemic"])
def test_history_and_then_the_rest_is_the_whole(case):
    whole = case_panel(case)
    early = whole.until(whole.frequency.parse(whole.first_period) + 9)
    assert whole.frequency.parse(early.last_period) == whole.frequency.parse(whole.first_period) + 9
    frames = {name: whole.table(name) for name in case_files(case)}
    rest = {name: frame[frame["period"] > early.last_period] for name, frame in frames.items()}
    assert early.updated(rest).digest == whole.digest


def test_macro_values_are_replaced_one_by_one(panel):
    sent = [{"period": "2010", "GDP": None}, {"period": 2011, "ip": 5}, {"period": "2012", "ip": 6}]
    updated = panel.updated({"macro": sent})
    assert rows(updated, "macro") == [("2010", None, 2), ("2011", 3, 5), ("2012", None, 6)]
    assert notices(updated) == {
        "data_added": "macro: 1 value added, in 2012.",
        "data_replaced": "macro: 1 value replaced, in 2011.",
        "data_removed": "macro: 1 value removed, in 2010.",
    }
    assert series(panel, "gdp") == {"2010": 1, "2011": 3}


@pytest.mark.parametrize(
    ("table", "source"),
    [
        ("macro", file("period,gdp,ip / 2010,,NA")),
        ("macro", pd.DataFrame({"period": ["2010"], "gdp": [None]})),
        ("transitions", file("period,from,to,count / 2010,B,D,")),
        ("defaults", file("period,rating,exposures,defaults / 2010,B,,")),
        ("lgd", file("period,lgd / 2010,")),
        ("edf", file("period,firm,edf / 2010,a,")),
    ],
)
def test_an_empty_field_removes_nothing(panel, table, source):
    updated = panel.updated({table: source})
    assert updated.digest == panel.digest
    assert "nothing_changed" in notices(updated)


@pytest.mark.parametrize(
    ("table", "row", "left"),
    [
        ("transitions", {"from": "B", "to": "D", "count": None}, [("2010", "B", "B", 9)]),
        ("transitions", {"from": "B", "to": "D", "count": 0}, [("2010", "B", "B", 9)]),
        ("defaults", {"rating": "B", "defaults": None}, [("2010", "BB", 0.3, 20, 0)]),
        ("lgd", {"lgd": None}, [("2011", 0.3)]),
        ("edf", {"firm": "a", "edf": None}, [("2010", "b", "EU", 0.02)]),
    ],
)
def test_null_removes(panel, table, row, left):
    assert rows(panel.updated({table: [{"period": "2010", **row}]}), table) == left


def test_a_table_can_go_and_another_come():
    panel = read("lgd", "period,lgd / 2010,0.5")
    gone = {"lgd": [{"period": "2010", "lgd": None}]}
    assert panel.updated(gone | {"macro": [{"period": "2010", "x": 1}]}).tables == ("macro",)
    assert "no rows" in str(refusal(panel.updated, gone))


def test_a_covariate_is_corrected_and_what_is_not_sent_stays(panel):
    sent = [{"period": "2010", "rating": "B", "leverage": 0.7, "defaults": 3}]
    assert rows(panel.updated({"defaults": sent}), "defaults")[1:] == [("2010", "B", 0.7, 10, 3)]


def test_an_age_is_part_of_the_cell():
    panel = read("defaults", "period,age,exposures,defaults / 2010,1,10,1 / 2010,2,20,2")
    updated = panel.updated(
        {"defaults": file("period,age,exposures,defaults / 2010,2,20,5 / 2010,3,7,0")}
    )
    assert rows(updated, "defaults") == [("2010", 1, 10, 1), ("2010", 2, 20, 5), ("2010", 3, 7, 0)]


def test_lgds_replace_their_period_unless_they_have_an_id(panel):
    replaced = panel.updated({"lgd": [{"period": "2010", "lgd": 0.9}]})
    assert rows(replaced, "lgd") == [("2010", 0.9), ("2011", 0.3)]
    added = panel.updated({"lgd": [{"period": "2011", "lgd": 0.4, "id": 7}]})
    corrected = added.updated({"lgd": [{"period": "2011", "lgd": 0.5, "id": "7"}]})
    assert rows(corrected, "lgd")[2:] == [("2011", 0.3, None), ("2011", 0.5, "7")]
    assert corrected.report["changes"] == [
        {"table": "lgd", "added": 0, "replaced": 1, "removed": 0}
    ]
    assert (
        corrected.updated({"lgd": [{"period": "2011", "lgd": None, "id": 7}]}).digest
        == panel.digest
    )
    assert "id_in_other_period" in notices(
        added.updated({"lgd": [{"period": "2010", "lgd": 0.4, "id": 7}]})
    )


def test_a_firm_keeps_its_attributes(panel):
    updated = panel.updated({"edf": file("period,a,b / 2011,0.03,0.04")})
    assert rows(updated, "edf")[2:] == [("2011", "a", "US", 0.03), ("2011", "b", "EU", 0.04)]


@pytest.mark.parametrize(
    ("table", "text", "options", "words"),
    [
        ("defaults", "period,rating,defaults / 2010,B,11", {}, "more defaults than exposures"),
        ("defaults", "period,rating,exposures / 2010,B,0", {}, "more defaults than exposures"),
        ("defaults", "period,exposures,defaults / 2011,9,1", {}, "lacks the table's attribute"),
        ("defaults", "period,rating,exposures,defaults / 2011,B,9,1", {}, "'leverage'"),
        ("defaults", "period,rating,zone,defaults / 2010,B,x,1", {}, "no attribute 'zone'"),
        ("edf", "period,firm,edf / 2011,new,0.1", {}, "'region'"),
        ("macro", "period,gdp / 2012,abc", {}, "not a number"),
        ("macro", "period,gdp / 2012-Q1,1", {}, "part of a period"),
        ("macro", "period,gdp / 2012,1", {"frequency": "monthly"}, "cannot change `frequency`"),
        ("macro", "period,gdp / 2012,1", {"ratings": ["B"]}, "cannot change `ratings`"),
        ("macro", "period,gdp / 2012,1", {"macro": {"series": {"gdp": {"scale": 2}}}}, "cannot"),
    ],
)
def test_a_bad_update_is_refused(panel, table, text, options, words):
    assert words in str(refusal(panel.updated, {table: file(text)}, options))


def test_a_later_file_is_read_as_the_first_was():
    options = {
        "columns": {"lgd": "Verlust"},
        "where": {"Land": "DE"},
        "ignore": "Land",
        "unit": "percent",
    }
    first = read("lgd", "Datum;Verlust;Land / 13/01/2010;45,5;DE / 13/01/2010;1;FR", **options)
    later = first.updated(
        {"lgd": file("Datum;Verlust;Land / 01/02/2010;0,750;DE / 01/02/2010;1;FR")}
    )
    assert rows(later, "lgd") == [("2010-01", 0.455), ("2010-02", 0.0075)]
    tidy = {"lgd": [{"period": "2010-03", "lgd": 0.5}]}
    assert "Earlier files gave these in percent" in str(refusal(later.updated, tidy))
    assert rows(later.updated(tidy, {"unit": "fraction"}), "lgd")[-1] == ("2010-03", 0.5)
