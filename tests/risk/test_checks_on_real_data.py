"""Models of real panels that give absurd figures, and say so."""

from functools import cache

import pandas as pd

import creditcycle as cc
from tests.cases import case_files, case_json, case_panel, shared
from tests.notices import grave

FRAILTY = {"factors": {"frailty": 1}}
LAPLACE = {"engine": "state_space", "estimation": {"method": "laplace"}}
LOAN = {"rating": "B", "ead": 1, "lgd": 1}
ANNUAL = {"transform": "annual_log_diff"}
SIX_SERIES = {
    "ip": {"column": "INDPRO", **ANNUAL},
    "unemployment": {"column": "UNRATE", "transform": "annual_diff"},
    "gdp": {"column": "GDPC1", **ANNUAL},
    "spread": {"column": "BAA", "minus": "GS10"},
    "equity_return": {"column": "Close", "aggregate": "last", **ANNUAL},
    "equity_volatility": {"column": "Close", "aggregate": "volatility"},
}


def sovereigns(agency, frequency, **tables):
    history = {"agency": agency, "where": {"Currency": "Foreign"}}
    options = {"frequency": frequency, "ratings": ["IG", "BB", "B", "CCC"], "history": history}
    return cc.read_panel({"ratings": shared("data/sovereign_Rating_Data.xlsx"), **tables}, options)


def test_monthly_sovereigns_whose_factor_flips():
    model = cc.fit(sovereigns("Fitch", "monthly"), {"engine": "state_space", **FRAILTY})
    assert grave(cc.indicators(model))["negative_persistence"] == "caution"


@cache
def fitch():
    return sovereigns("Fitch", "monthly", macro=shared("data/2026-02-MD.csv"))


@cache
def counts_with_macros():
    macro = [shared(f"data/{name}.csv") for name in ("2026-02-MD", "2026-02-QD", "GSPC")]
    options = case_json("sp_defaults", "options") | {"macro": {"series": SIX_SERIES}}
    return cc.read_panel(case_files("sp_defaults") | {"macro": macro}, options)


def test_sovereigns_with_more_parameters_than_defaults():
    model = cc.fit(sovereigns("S&P", "annual"), FRAILTY)
    loan = LOAN | {"id": 1, "stage": 1, "maturity": 1}
    found = grave(cc.expected_credit_loss(model, exposures=[loan], paths=200))
    assert found["pd_at_0_or_1"] == "critical"
    assert grave(model).items() <= found.items()


def test_the_score_driven_tail_one_year_ahead():
    model, loans = cc.fit(case_panel("sp_defaults"), FRAILTY), [LOAN | {"count": 100_000}]
    assert grave(cc.simulate_losses(model, loans, paths=1000))["no_systematic_risk"] == "critical"
    cured = cc.fit(model.panel, FRAILTY | {"defaults": {"family": "beta_binomial"}})
    assert "no_systematic_risk" not in grave(cc.simulate_losses(cured, loans, paths=1000))


def test_a_sample_that_starts_in_a_crisis():
    model = cc.fit(cc.read_panel({"defaults": shared("faults/crisis_start_defaults.csv")}), FRAILTY)
    assert "long_run_outside_history" in grave(cc.asset_correlations(model))
    cured = cc.fit(model.panel, FRAILTY | {"first_factors": "estimated"})
    assert "long_run_outside_history" not in grave(cc.asset_correlations(cured))


def test_a_recession_that_lowers_the_pd():
    panel = counts_with_macros()
    model = cc.fit(panel, {"factors": {"macro": 1, "frailty": 1}, "sample": {"to": "2000"}})
    recession = panel.table("macro").query("period in ['2008', '2009']")
    asked = {"scenario": recession.assign(period=["2001", "2002"]), "horizons": [3], "paths": 200}
    result = cc.forecast(model, scenario_options={"transformed": True}, **asked)
    assert "response_against_history" in grave(result)


def test_counts_that_end_long_before_the_macros():
    spec = {"factors": {"macro": 2}, "sample": {"to": "2019"}, **LAPLACE}
    found = grave(cc.forecast(cc.fit(counts_with_macros(), spec), where="rating=B", paths=200))
    assert {"pd_outside_history", "stale_credit_data"} <= set(found)


def test_an_update_to_april_2020():
    spec = {"blocks": ["transitions"], "sample": {"to": "2014-12"}, "macro": {"components": 3}}
    model = cc.fit(fitch(), {**spec, "factors": {}, "transitions": {"terms": ["pc"]}})
    later = fitch().table("macro").query("'2014-12' < period <= '2020-04'")
    updated = model.update({"macro": later}, {"transformed": True})
    assert "inputs_outside_sample" in grave(cc.forecast(updated, paths=200))


def test_the_preset_takes_2020_without_a_grave_warning():
    rates = pd.read_csv(shared("panels/charge_offs.csv")).query("loan_type == 'business'")
    tables = {"defaults": rates, "macro": shared("panels/macro.csv")}
    panel = cc.read_panel(tables, {"defaults": {"annualised": True}})
    model = cc.fit(panel, {"preset": "auto", "sample": {"to": "2020-Q4"}})
    assert not grave(model) | grave(cc.forecast(model, paths=200))
