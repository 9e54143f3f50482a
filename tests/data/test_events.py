"""Lists of defaults, and EDFs."""

import pytest

from creditcycle import Panel, read_panel
from tests.data.helpers import file, notices, read, refusal, rows

EVENTS = (
    "Default date,Name,Sector,Kind,Loss,EAD / 2009-05-01,w,fin,failure,1,2 / "
    "2010-02-01,x,fin,failure,25,100 / 2010-03-01,y,FIN,failure,,50 / 2010-04-01,z,ind,merger,1,1"
)
EXPOSURES = "year,sector,banks / 2010,fin,10 / 2010,ind,20 / 2011,fin,8"


@pytest.fixture(scope="module")
def panel():
    tables = {"events": file(EVENTS), "exposures": file(EXPOSURES)}
    return Panel.from_bytes(
        read_panel(tables, {"events": {"where": {"Kind": "failure"}}}).to_bytes()
    )


def test_events_are_counted_in_the_cells_of_the_exposures(panel):
    assert rows(panel, "defaults") == [
        ("2010", "fin", 10, 2),
        ("2010", "ind", 20, 0),
        ("2011", "fin", 8, 0),
    ]
    assert rows(panel, "lgd") == [("2010", "fin", 0.25)]
    assert {"events_without_exposures", "events_without_lgd", "exposures_beyond_events"} <= set(
        notices(panel)
    )


def test_late_exposures_and_late_events(panel):
    later = panel.updated({"exposures": file("year,sector,banks / 2009,fin,11")})
    assert rows(later, "defaults")[0] == ("2009", "fin", 11, 1)
    event = {"date": "2010-09-09", "id": "q", "sector": "ind", "ead": 4, "recovery": 1}
    added = panel.updated({"events": [event]})
    assert rows(added, "lgd") == [("2010", "fin", 0.25), ("2010", "ind", 0.75)]
    assert added.updated({"events": [event | {"ead": None}]}).digest == panel.digest
    assert rows(added.until(2010), "defaults") == [("2010", "fin", 10, 2), ("2010", "ind", 20, 1)]


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        (
            {"events": EVENTS, "exposures": "year,banks / 2010,2"},
            "more defaults (3) than exposures (2)",
        ),
        ({"events": "date / 2010-01-01", "exposures": EXPOSURES}, "lack 'sector'"),
        ({"events": "date,name / 2010-01-01,x"}, "need the table `exposures`"),
        ({"exposures": EXPOSURES}, "need the table `events`"),
    ],
)
def test_events_that_cannot_be_counted(tables, words):
    assert words in str(refusal(read_panel, {name: file(text) for name, text in tables.items()}))


def test_one_file_a_firm_with_several_horizons():
    text = "Date,3-month,1-year,5-year / 2010-01-31,0.01,0.04,0.2"
    files = {"edf": [file(text, "PD_Acme, Inc..csv"), file(text, "Beta.csv")]}
    assert rows(read_panel(files), "edf") == [
        ("2010-01", "Acme, Inc.", 0.04),
        ("2010-01", "Beta", 0.04),
    ]
    longer = read_panel(files, {"edf": {"horizon_months": 60}})
    assert (longer.edf_years, rows(longer, "edf")[0][-1]) == (5, 0.2)
    assert "`horizon_months`" in str(
        refusal(read_panel, files, {"edf": {"columns": {"edf": "5-year"}}})
    )


def test_finer_edfs_are_aggregated_and_certain_ones_dropped():
    text = "period,a / 2010-02,0.03 / 2010-01,0.01 / 2010-03,1"
    last = read("edf", text, frequency="quarterly")
    assert rows(last, "edf") == [("2010-Q1", "a", 0.03)]
    assert {"edf_aggregated", "rows_dropped"} == set(notices(last))
    assert (
        rows(read("edf", text, frequency="quarterly", edf={"aggregate": "mean"}), "edf")[0][-1]
        == 0.02
    )
