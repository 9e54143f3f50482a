"""Public files as they are downloaded, read from options alone."""

import numpy as np
import pandas as pd
import pytest

from creditcycle import fit, read_panel
from creditcycle.data import read_table
from tests.cases import case_files, case_panel, shared
from tests.data.helpers import SCALE, notices, refusal, series

ANNUAL_PERCENT = {"transform": "annual_log_diff", "scale": 100}
US_BANKS = {
    "events": {
        "where": {"CHCLASS1": ["N", "NM", "SM"], "RESTYPE": "FAILURE"},
        "columns": {"loss": "COST", "ead": "QBFASSET"},
    },
    "macro": {
        "series": {
            "unemployment": {"column": "Unemployment rate", "transform": "annual_diff"},
            "gdp": "Real GDP growth",
            "spread": {"column": "BBB corporate yield", "minus": "10-year Treasury yield"},
            "house_prices": {"column": "House Price Index (Level)", **ANNUAL_PERCENT},
            "property_prices": {
                "column": "Commercial Real Estate Price Index (Level)",
                **ANNUAL_PERCENT,
            },
            "volatility": "Market Volatility Index (Level)",
        }
    },
}
MIGRATION_PAPER = {
    "frequency": "monthly",
    "ratings": SCALE,
    "history": {"agency": "Fitch", "where": {"Currency": "Foreign"}},
    "macro": {
        "series": {
            "ip": {"column": "INDPRO", "transform": "annual_log_diff"},
            "unemployment": {"column": "UNRATE", "transform": "annual_diff"},
            "gdp": {"column": "GDPC1", "transform": "annual_log_diff"},
            "spread": {"column": "BAA", "minus": "GS10"},
            "equity_return": {
                "column": "Close",
                "aggregate": "last",
                "transform": "annual_log_diff",
            },
            "equity_volatility": {"column": "Close", "aggregate": "volatility"},
        }
    },
}


def data(name):
    return shared(f"data/{name}")


@pytest.fixture(scope="module")
def banks():
    files = {
        "events": data("fdic_failures_bank-data.csv"),
        "exposures": data("USNUM.csv"),
        "macro": data("2024-Table_2A_Historic_Domestic.csv"),
    }
    return read_panel(files, US_BANKS)


@pytest.fixture(scope="module")
def sovereigns():
    macro = [data(name) for name in ("2026-02-MD.csv", "2026-02-QD.csv", "GSPC.csv")]
    return read_panel(
        {"macro": macro, "ratings": data("sovereign_Rating_Data.xlsx")}, MIGRATION_PAPER
    )


@pytest.mark.parametrize(("table", "rounding"), [("defaults", 0), ("lgd", 5e-7), ("macro", 5e-5)])
def test_the_us_banks_case_follows_from_the_downloads(banks, table, rounding):
    ours, theirs = (panel.table(table) for panel in (banks, case_panel("us_banks")))
    ours, theirs = (t.sort_values(list(t.columns), ignore_index=True) for t in (ours, theirs))
    pd.testing.assert_frame_equal(ours, theirs, rtol=1e-12, atol=rounding)


@pytest.mark.parametrize(
    ("name", "download"),
    [
        ("baseline", "3A_Supervisory_Baseline"),
        ("severely_adverse", "4A_Supervisory_Severely_Adverse"),
    ],
)
def test_the_supervisors_scenarios_in_levels(banks, name, download):
    from_levels = banks.read_scenario(data(f"2024-Table_{download}_Domestic.csv"))
    final = banks.read_scenario(shared(f"cases/us_banks/scenario_{name}.csv"))
    assert from_levels.shape == (13, 7)
    pd.testing.assert_frame_equal(from_levels, final, rtol=0, atol=5e-5)


def test_the_migration_papers_series(sovereigns):
    monthly = pd.read_csv(data("2026-02-MD.csv"), index_col=0)
    quarterly = pd.read_csv(data("2026-02-QD.csv"), index_col=0)
    prices = np.log(pd.read_csv(data("GSPC.csv"), index_col=0, parse_dates=True)["Close"])
    now, then = monthly.loc["12/1/2008"], monthly.loc["12/1/2007"]
    assert sovereigns.table("macro").set_index("period").loc["2008-12"].to_dict() == pytest.approx(
        {
            "ip": np.log(now["INDPRO"] / then["INDPRO"]),
            "unemployment": now["UNRATE"] - then["UNRATE"],
            "gdp": np.log(quarterly["GDPC1"]["12/1/2008"] / quarterly["GDPC1"]["12/1/2007"]),
            "spread": now["BAA"] - now["GS10"],
            "equity_return": prices["2008-12-31"] - prices["2007-12-31"],
            "equity_volatility": prices.diff()["2008-12"].std(ddof=0) * 252**0.5,
        }
    )
    assert "2008-11" not in series(sovereigns, "gdp")


def test_quarterly_averages_do_not_overwrite_monthly_series(sovereigns):
    assert sovereigns.updated({"macro": data("2026-02-QD.csv")}).digest == sovereigns.digest


def test_a_sparse_history_gives_a_finite_fit_that_says_what_it_lacks(sovereigns):
    assert sovereigns.table("defaults")["defaults"].sum() == 4
    model = fit(
        sovereigns,
        {
            "engine": "score_driven",
            "factors": {"macro": 1, "frailty": 1},
            "sample": {"to": "2014-01"},
        },
    )
    assert np.isfinite([model.fit.log_likelihood, *model.parameters["estimate"]]).all()
    assert np.isfinite(model.factors().rows["value"]).all()
    assert any("never" in notice.message for notice in model.warnings)


@pytest.mark.parametrize("engine", ["score_driven", "state_space"])
def test_us_banks_fits_with_ten_principal_components_of_fred_qd(engine):
    panel = read_panel(
        {"macro": data("2026-02-QD.csv"), "defaults": case_files("us_banks")["defaults"]}
    )
    assert panel.table("macro").shape[1] == 1 + 245
    spec = {
        "engine": engine,
        "factors": {"frailty": 1},
        "sample": {"to": "2019-Q1"},
        "macro": {"components": 10},
        "defaults": {"terms": ["intercept", "pc", "frailty"]},
    }
    model = fit(panel, spec)
    loadings = model.parameters[model.parameters["name"].str.startswith("defaults[pc")]
    assert model.fit.converged
    assert len(loadings) == 10
    assert np.isfinite(loadings[["estimate", "std_error"]]).all(axis=None)


def test_foreign_and_local_currency_ratings_are_not_mixed():
    error = refusal(
        read_panel,
        {"ratings": data("sovereign_Rating_Data.xlsx")},
        {"history": {"agency": "Fitch"}},
    )
    assert error.problems[0].column == "Currency"


@pytest.mark.parametrize(("agency", "defaults"), [("Moody's", False), ("S&P", True)])
def test_the_other_agencies_with_outlooks(agency, defaults):
    history = {
        "agency": agency,
        "where": {"Currency": "Foreign"},
        "columns": {"rating": "Rating (Outlook)"},
    }
    panel = read_panel({"ratings": data("sovereign_Rating_Data.xlsx")}, {"history": history})
    assert set(panel.table("transitions")["from"]) == set(SCALE)
    assert panel.table("defaults")["defaults"].any() == defaults


def test_daily_yields_and_recessions():
    panel = read_panel({"macro": [data("DGS10.csv"), data("USREC.csv")]})
    yields = pd.read_csv(data("DGS10.csv"), index_col=0, parse_dates=True, na_values=".")["DGS10"]
    assert list(series(panel, "DGS10").values()) == pytest.approx(
        yields.resample("ME").mean()[:-1].tolist()
    )
    assert (panel.first_period, series(panel, "USREC")["2009-01"]) == ("1854-12", 1)


def test_eurostat():
    path = data("estat_une_rt_m_filtered_en.csv")
    original = pd.read_csv(path)
    everything = read_panel({"macro": path}).table("macro").drop(columns="period")
    assert everything.count().sum() == original["OBS_VALUE"].count()
    where = {name: original[name][0] for name in ("s_adj", "unit")}
    assert (
        series(read_panel({"macro": path}, {"where": where}), "Austria")["2019-02"]
        == original["OBS_VALUE"][1]
    )


def test_sp_defaults():
    assert (
        read_panel({"defaults": data("SP_defaults.csv")}).digest == case_panel("sp_defaults").digest
    )


def test_a_history_with_two_ratings_on_a_day():
    panel = read_panel({"ratings": data("rating_data_raw.csv")}, {"frequency": "annual"})
    original = pd.read_csv(data("rating_data_raw.csv"))
    counting, (report,) = panel.report["counting"], panel.report["files"]
    unseen = counting["defaults of firms not rated when the period began, left out"]
    assert (
        counting["defaults counted"] + unseen
        == original.query("Rating == 'D'")["CustomerId"].nunique()
    )
    assert (report["day_first"], report["rows_used"]) == (
        True,
        len(original.drop_duplicates(["CustomerId", "Date"])),
    )


def test_one_file_a_bank():
    paths = sorted(data("nus_cri_pd").iterdir())
    panel = read_panel({"edf": paths})
    edfs = panel.table("edf")
    assert set(edfs["firm"]) == {path.stem.removeprefix("PD_") for path in paths}
    expected = pd.read_csv(data("nus_cri_pd/PD_UBS Group AG.csv"))["1-year"].tolist()
    assert edfs.query("firm == 'UBS Group AG'")["edf"].tolist() == pytest.approx(expected)
    assert "firm_from_name" in notices(panel)


def test_a_gzipped_portfolio_with_decimal_commas():
    path = data("GCPM_portfolio.pois.csv.gz")
    expected = pd.read_csv(path, sep=";", decimal=",")
    found = read_table(path, numbers=["ead"], rates=["pd", "lgd"]).rows
    np.testing.assert_allclose(
        found[["ead", "pd", "lgd"]], expected[["EAD", "PD", "LGD"]], rtol=1e-14
    )
