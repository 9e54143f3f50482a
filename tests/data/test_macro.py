"""Macro recipes, against pandas and by hand, and their use in updates and scenarios."""

import numpy as np
import pandas as pd
import pytest

from creditcycle import Panel, read_panel
from tests.data.helpers import file, notices, read, refusal, rows, series

DAYS = pd.bdate_range("2010-01-01", "2012-06-29")
PRICES = pd.Series(100 * np.exp(np.random.default_rng(1).normal(0, 0.01, len(DAYS)).cumsum()), DAYS)
RETURNS = np.log(PRICES).diff()
LAST = PRICES.resample("ME").last()
DAILY = PRICES.to_frame("close")


def made(source, frequency="monthly", **recipes):
    return read_panel({"macro": source}, {"frequency": frequency, "macro": {"series": recipes}})


@pytest.mark.parametrize(
    ("recipe", "expected"),
    [
        ({}, PRICES.resample("ME").mean()),
        ({"aggregate": "sum"}, PRICES.resample("ME").sum()),
        ({"aggregate": "volatility"}, RETURNS.resample("ME").std(ddof=0) * 252**0.5),
        (
            {"aggregate": "volatility", "window": 252},
            RETURNS.rolling(252).std(ddof=0).resample("ME").last() * 252**0.5,
        ),
        ({"aggregate": "last", "transform": "log"}, np.log(LAST)),
        ({"aggregate": "last", "transform": ["diff", "diff"]}, LAST.diff().diff()),
        ({"aggregate": "last", "transform": "growth"}, LAST.pct_change()),
        ({"aggregate": "last", "transform": "annual_diff"}, LAST.diff(12)),
        ({"aggregate": "last", "transform": "annual_growth"}, LAST.pct_change(12)),
        (
            {"aggregate": "last", "transform": "annual_log_diff", "scale": 100},
            100 * np.log(LAST).diff(12),
        ),
    ],
)
def test_a_recipe_agrees_with_pandas_also_through_an_update(recipe, expected):
    recipe = {"column": "close", **recipe}
    whole = made(DAILY, x=recipe)
    expected = expected.dropna().rename(lambda day: day.strftime("%Y-%m")).to_dict()
    assert series(whole, "x") == pytest.approx(expected, rel=1e-9)
    early = Panel.from_bytes(made(DAILY[:"2011-08-17"], x=recipe).to_bytes())
    assert early.last_period == "2011-07"
    assert "2011-08" in notices(early)["period_incomplete"]
    assert early.updated({"macro": DAILY["2011-08-18":]}).digest == whole.digest
    known = whole.until(whole.frequency.parse("2011-07"))
    assert known.digest == early.digest
    assert known.updated({"macro": DAILY["2011-08":]}).digest == whole.digest


def test_spreads_and_ratios_join_files_of_two_frequencies():
    monthly = file("date,baa / 2010-01,6 / 2010-02,7 / 2010-03,8 / 2010-04,9")
    quarterly = file("date,gs10,debt / 2010Q1,4,2 / 2010Q2,5,0")
    recipes = {
        "spread": {"column": "baa", "minus": "gs10"},
        "ratio": {"column": "gs10", "over": "debt"},
    }
    panel = made([monthly, quarterly], "quarterly", **recipes)
    assert rows(panel, "macro") == [("2010-Q1", 3, 2)]
    assert {"series_averaged", "period_incomplete", "values_undefined"} <= set(notices(panel))


def test_a_quarterly_series_is_differenced_on_its_own_calendar():
    gdp = file("DATE,gdp / 2010-01-01,1 / 2010-04-01,3 / 2010-07-01,7 / 2011-01-01,8")
    panel = made(
        gdp,
        change={"column": "gdp", "transform": "diff"},
        year={"column": "gdp", "transform": "annual_diff"},
    )
    assert rows(panel, "macro") == [
        ("2010-04", 2, None),
        ("2010-07", 4, None),
        ("2011-01", None, 7),
    ]
    later = panel.updated({"macro": [{"period": "2011-Q2", "gdp": 18}]})
    assert rows(later, "macro")[-1] == ("2011-06", 10, 15)


FRED = "sasdate,a,b,c,d,e,f,g / Transform:,1,2,3,4,5,6,7 / " + " / ".join(
    f"{month}/1/2010" + f",{level}" * 7 for month, level in enumerate([1, 2, 8], 1)
)


def test_fred_codes():
    log2 = np.log(2)
    expected = ("2010-03", 8, 6, 5, 3 * log2, 2 * log2, log2, 2)
    assert rows(read("macro", FRED), "macro")[-1] == pytest.approx(expected)
    assert rows(read("macro", FRED, macro={"transform": "none"}), "macro")[-1] == (
        "2010-03",
        *[8] * 7,
    )
    chosen = read(
        "macro", FRED, macro={"series": {"x": "b", "y": {"column": "b", "transform": "growth"}}}
    )
    assert rows(chosen, "macro")[-1] == ("2010-03", 6, 3)


def test_raw_and_final_values_in_updates():
    panel = made(
        file("period,level / 2010,100 / 2011,110 / 2012,130"),
        "annual",
        change={"column": "level", "transform": "diff"},
    )
    revised = panel.updated({"macro": [{"period": "2011", "level": 120}]})
    assert series(revised, "change") == {"2011": 20, "2012": 10}
    final = panel.updated({"macro": [{"period": "2011", "change": 1}]})
    assert series(final.updated({"macro": [{"period": "2013", "level": 135}]}), "change") == {
        "2011": 1,
        "2012": 20,
        "2013": 5,
    }
    assert series(panel.updated({"macro": [{"period": "2012", "level": None}]}), "change") == {
        "2011": 10
    }
    forgotten = panel.until(2011).updated({"macro": [{"period": "2013", "level": 135}]})
    assert series(forgotten, "change") == {"2011": 10}


def test_growth_rates_under_the_name_of_the_levels_are_refused():
    panel = made(file("period,gdp / 2010,100 / 2011,103"), "annual", gdp={"transform": "growth"})
    sent = {"macro": [{"period": "2012", "gdp": 0.02}]}
    assert "`transformed`" in str(refusal(panel.updated, sent))
    assert series(panel.updated(sent, {"transformed": True}), "gdp")["2012"] == 0.02
    assert series(panel.updated({"macro": [{"period": "2012", "gdp": 206}]}), "gdp")["2012"] == 1


def test_a_scenario_that_ends_within_a_year_warns_once():
    history = " / ".join(f"2020-Q{quarter},1,2" for quarter in (1, 2, 3, 4))
    panel = read("macro", f"period,a,b / {history}", frequency="annual")
    future = history.replace("2020", "2021")
    scenario = panel.read_scenario(file(f"period,a,b / {future} / 2022-Q1,1,2"))
    assert scenario["period"].tolist() == [2021]
    (said,) = (each for each in scenario.attrs["warnings"] if each.code == "scenario_incomplete")
    assert "a, b" in said.message


def test_a_scenario_in_levels_uses_the_history_before_it():
    panel = made(
        DAILY,
        change={"column": "close", "aggregate": "last", "transform": "diff"},
        risk={"column": "close", "aggregate": "volatility"},
    )
    scenario = panel.read_scenario(file("Name,Date,Close / bad,2012-02,50 / bad,2012-03,40"))
    assert list(scenario.columns) == ["period", "change"]
    assert scenario["period"].tolist() == [2012 * 12 + 1, 2012 * 12 + 2]
    assert scenario["change"].tolist() == [50 - LAST["2012-01-31"], -10]
    assert "scenario_incomplete" in [notice.code for notice in scenario.attrs["warnings"]]
    assert panel.read_scenario([{"period": "2012-07", "risk": 0.8}])["risk"].tolist() == [0.8]
    assert "none of the series" in str(
        refusal(panel.read_scenario, [{"period": "2012-07", "x": 1}])
    )


SDMX = "DATAFLOW,freq,unit,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG / "


def test_sdmx_series_keep_their_names_in_a_partial_update():
    panel = read(
        "macro", SDMX + "X,M,PC,AT,2019-01,5,p / X,M,PC,BE,2019-01,6, / X,M,THS,AT,2019-01,200,"
    )
    assert list(panel.table("macro").columns) == ["period", "PC.AT", "PC.BE", "THS.AT"]
    later = panel.updated({"macro": file(SDMX + "X,M,PC,BE,2019-02,7,")})
    assert series(later, "PC.BE") == {"2019-01": 6, "2019-02": 7}


def test_a_country_panel_needs_series_by():
    text = "year,country,gdp,cpi / 2010,DE,1,2 / 2010,FR,3,4"
    assert "`series_by`" in str(refusal(read, "macro", text))
    found = read("macro", text, series_by="country").table("macro").iloc[0].to_dict()
    assert found == {"period": "2010", "gdp.DE": 1, "gdp.FR": 3, "cpi.DE": 2, "cpi.FR": 4}


def test_two_files_with_one_header_are_told_apart_by_options():
    files = [file("Date,Close / 2010,1", "a.csv"), file("Date,Close / 2010,2", "b.csv")]
    assert "row 1 of macro (a.csv)" in str(refusal(read_panel, {"macro": files}))
    panel = read_panel({"macro": files}, {"files": {"b.csv": {"columns": {"dax": "Close"}}}})
    assert rows(panel, "macro") == [("2010", 1, 2)]


@pytest.mark.parametrize(
    ("recipe", "words"),
    [
        ({"column": "y"}, "'y'"),
        ({"column": "x", "aggregate": "volatility"}, "finer"),
        ({"window": 5}, "window"),
        ({"transform": "sqrt"}, "annual_diff"),
    ],
)
def test_an_impossible_recipe_is_refused(recipe, words):
    assert words in str(refusal(made, file("period,x / 2010,1"), "annual", x={}, z=recipe))
