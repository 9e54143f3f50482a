"""Tables as agencies and reports print them, and histories of days past due."""

import pytest

from creditcycle import InputError, read_panel
from tests.cases import shared
from tests.data.helpers import file, notices, read, rows, series
from tests.faults import fault


def test_defaults_in_percent_beside_obligors_become_counts():
    panel = read_panel({"defaults": fault("defaults_percent_header.csv")})
    assert panel.table("defaults")["defaults"].tolist() == [10, 26, 16]


def test_joined_headers():
    table = read_panel({"defaults": fault("joined_pair_headers.csv")}).table("defaults")
    assert table.groupby("rating")["defaults"].sum().to_dict() == {"BB": 10, "B": 47}
    assert len(table) == 6
    two_rows = read(
        "defaults", ",BB,,B, / year,obligors,defaults,obligors,defaults / 2011,410,3,350,14"
    )
    assert rows(two_rows, "defaults") == [("2011", "BB", 410, 3), ("2011", "B", 350, 14)]


def test_the_unit_of_each_wide_header_is_kept():
    panel = read("defaults", "year,BB (bp),B (%) / 2011,40,0.5 / 2012,45,0.75")
    assert rows(panel, "defaults")[:2] == [("2011", "BB", 0.004), ("2011", "B", 0.005)]
    assert rows(read("lgd", "period,Loss (EUR k),EAD (EUR m) / 2011,500,2"), "lgd") == [
        ("2011", 0.25)
    ]
    with pytest.raises(InputError, match="not over 12 months"):
        read("edf", "period,firm,PD (5 years) / 2011,a,0.1")


def test_units_hold_for_a_later_file_like_the_first():
    panel = read("lgd", "period,lgd / 2011,45", units={"lgd": "percent"})
    assert rows(panel.updated({"lgd": file("period,lgd / 2012,0.5")}), "lgd")[1] == ("2012", 0.005)
    with pytest.raises(InputError, match="Earlier files gave these in percent"):
        panel.updated({"lgd": [{"period": 2012, "lgd": 0.5}]})


def test_a_matrix_in_percent_keeps_each_rows_issuers():
    options = {"constants": {"period": "2020"}}
    panel = read_panel({"transitions": fault("percent_matrix_with_issuers.csv")}, options)
    counts = panel.table("transitions").groupby("from")["count"]
    assert counts.sum().to_dict() == {"IG": 2100, "BB": 640, "B": 710}
    assert counts.get_group("IG").tolist() == [1999, 86, 13, 2]
    short = read(
        "transitions", "from,Issuers,A,B,D / A,200,80%,10%,0% / B,50,10%,70%,20%", **options
    )
    assert short.table("transitions")["count"].tolist() == [160, 20, 5, 35, 10]
    assert "withdrawn" in notices(short)["counts_from_shares"]
    plain = read("transitions", "from,A,B,D,Issuers / A,90,10,0,100 / B,10,70,20,100", **options)
    assert "counts_from_shares" not in notices(plain)


def test_remarks_are_no_attribute_unless_asked_for():
    panel = read_panel({"defaults": fault("remarks_column.csv")})
    assert (
        panel.attributes("defaults") == ("rating",)
        and "Remarks" in notices(panel)["column_ignored"]
    )
    asked = read_panel({"defaults": fault("remarks_column.csv")}, {"text": "Remarks"})
    assert "Remarks" in asked.attributes("defaults")
    text = "period,exposures,defaults,x / 2001,9,1,restated / 2002,9,1, / 2003,9,1,"
    assert not read("defaults", text).attributes("defaults")


@pytest.mark.parametrize(("label", "years"), [("All rated", 1), ("Speculative grade", 3)])
def test_a_level_that_sums_others_is_left_out(label, years):
    lines = [
        f"{2001 + k},{name},{firms + k * step},{defaults}"
        for k in range(years)
        for name, firms, step, defaults in (("BB", 50, 1, 1), ("B", 30, 2, 4), (label, 80, 3, 5))
    ]
    text = " / ".join(["period,rating,exposures,defaults", *lines])
    assert set(read("defaults", text).table("defaults")["rating"]) == {"BB", "B"}
    assert label in set(read("defaults", text.replace("80,5", "80,6")).table("defaults")["rating"])


def test_loans_are_cured_and_default_again():
    panel = read_panel({"ratings": fault("loan_month_cures.csv")})
    assert panel.ratings == ("0-29", "30-59", "60-89")
    assert (panel.report["counting"]["defaults counted"], panel.report["counting"]["cures"]) == (
        2,
        1,
    )
    exposed = panel.table("defaults").groupby("period")["exposures"].sum()
    assert exposed.tolist() == [2, 2, 1, 2, 2]
    later = panel.updated(
        {"ratings": file("loan_id,month,dpd / 1,2024-07,Current / 1,2024-08,90+")}
    )
    assert later.table("defaults")["defaults"].sum() == 3


@pytest.mark.parametrize(("probation", "defaults", "cures"), [(1, 2, 1), (2, 1, 0)])
def test_a_default_within_the_probation_is_the_same_default(probation, defaults, cures):
    options = {
        "history": {"probation": probation, "bands": [1, 91]},
        "ratings": ["current", "late"],
    }
    panel = read_panel({"ratings": fault("loan_month_cures.csv")}, options)
    assert panel.report["counting"]["cures"] == cures
    moves = panel.table("transitions")
    assert moves["from"][moves["to"] == "D"].tolist() == ["late"] * defaults


def test_a_rated_firm_returns_with_the_rating_that_it_has_when_its_probation_ends():
    text = "firm,date,rating / a,2001-06-15,B / a,2002-03-10,D / a,2002-05-20,CCC"
    text += " / a,2002-09-01,BB / a,2004-02-01,D"
    panel = read("ratings", text, frequency="annual", history={"probation": 12})
    assert rows(panel, "transitions") == [("2002", "B", "D", 1), ("2004", "BB", "D", 1)]
    assert len(rows(read("ratings", text, frequency="annual"), "transitions")) == 1


def test_cereps_counts_are_kept_as_published():
    panel = read_panel({"transitions": shared("data/cerepDBRS.csv")})
    moves = rows(panel, "transitions")
    assert ("2016", "A", "BBB", 14) in moves and sum(move[-1] for move in moves) == 282
    assert "24 months" in notices(panel)["periods_apart"]


def test_the_bank_of_englands_scenario():
    path = shared("data/boe-2025-bank-capital-stress-test-scenarios.xlsx")
    gdp = series(read_panel({"macro": path}, {"sheet": "Macroeconomic variables"}), "UK real GDP")
    assert (len(gdp), gdp["2000-Q1"], max(gdp)) == (120, 444540, "2029-Q4")
    curves = read_panel({"macro": path}, {"sheet": "Yield curves", "header_row": 3})
    assert series(curves, "UK government bond yields 1")["2000-Q1"] == 6.26


def test_freds_old_download():
    path = shared("data/CCARD_CO_QTR.xls")
    assert series(read_panel({"macro": path}), "CORCCACBS")["1985-Q2"] == 2.26
    options = {"columns": {"rate": "CORCCACBS"}, "unit": "percent", "annualised": True}
    assert rows(read_panel({"defaults": path}, {"defaults": options}), "defaults")[0] == (
        "1985-Q1",
        0.019 / 4,
    )


def test_the_ngfs_scenarios():
    panel = read_panel({"macro": shared("data/NiGEM_working_set.csv")})
    assert panel.table("macro").shape == (29, 529) and "differences_from_baseline" in notices(panel)
