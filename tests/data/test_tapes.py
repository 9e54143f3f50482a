"""Loan tapes as banks write them: units, currencies and subtotals."""

import pandas as pd
import pytest

from creditcycle import InputError, Portfolio, read_portfolio
from creditcycle.data.tapes.portfolio import as_exposures
from tests.data.helpers import file
from tests.faults import fault
from tests.notices import codes


def read(text, **options):
    return read_portfolio(file(text), options)


@pytest.mark.parametrize(
    ("header", "cell", "name", "value"),
    [
        ("Maturity (months)", "18", "maturity", 1.5),
        ("RemainingTermMonths", "18", "maturity", 1.5),
        ("maturity_in_days", "730.5", "maturity", 2),
        ("Restlaufzeit (Monate)", "6", "maturity", 0.5),
        ("maturity", "18M", "maturity", 1.5),
        ("Maturity (months)", "2 years", "maturity", 2),
        ("Maturity", "30.06.2013", "maturity_date", pd.Timestamp("2013-06-30")),
        ("Maturity", "20130630", "maturity_date", pd.Timestamp("2013-06-30")),
        ("Maturity Date", "41455", "maturity_date", pd.Timestamp("2013-06-30")),
        ("Maturity", "Jun-2013", "maturity_date", pd.Timestamp("2013-06-30")),
        ("Undrawn (EUR m)", "1.5", "undrawn", 1.5e6),
        ("Undrawn ($000s)", "15", "undrawn", 15_000),
        ("Undrawn (£'000)", "15", "undrawn", 15_000),
        ("undrawn_kEUR", "15", "undrawn", 15_000),
        ("Undrawn in TEUR", "15", "undrawn", 15_000),
        ("Undrawn (bn)", "€1.5m", "undrawn", 1.5e6),
        ("Undrawn", "250k", "undrawn", 250_000),
        ("turnover", "12", "turnover", 12),
        ("Turnover (EUR k)", "12000", "turnover", 12),
        ("pd_bps", "25", "pd", 0.0025),
        ("PD (basis points)", "25", "pd", 0.0025),
        ("PD (‰)", "25", "pd", 0.025),
        ("PD (%)", "2%", "pd", 0.02),
        ("12-month PD", "0.02", "pd", 0.02),
        ("PD (2y)", "0.19", "pd", 0.1),
        ("Quarterly PD (%)", "10", "pd", 1 - 0.9**4),
        ("EIR (% p.a.)", "6.5", "effective_rate", 0.065),
        ("Effective rate (% per month)", "1", "effective_rate", 1.01**12 - 1),
        ("Count (thousands)", "1.5", "count", 1500),
    ],
)
def test_a_unit_is_applied_once(header, cell, name, value):
    portfolio = read(f"ead,{header} / 1,{cell}")
    found = portfolio.rows[name][1]
    assert found == (value if name == "maturity_date" else pytest.approx(value))
    assert not codes(portfolio) - {"horizon_converted"}
    assert read_portfolio(portfolio.rows.reset_index(drop=True)).rows[name][1] == found


def test_units_are_set_by_column():
    with pytest.raises(InputError, match='"lgd": "percent"'):
        read_portfolio(fault("pd_fraction_lgd_percent.csv"))
    rows = read_portfolio(fault("pd_fraction_lgd_percent.csv"), {"units": {"lgd": "percent"}}).rows
    assert rows[["pd", "lgd"]].to_numpy().tolist() == [[0.02, 0.45], [0.05, 0.4]]
    rates = read_portfolio(fault("tape_rate_percent.csv"), {"units": {"effective_rate": "percent"}})
    assert rates.rows["effective_rate"].tolist() == [0.065, 0.0825]
    units = {"EAD (m)": "thousands", "maturity": "months"}
    rows = read("EAD (m),Maturity (months),PD (bp) / 2,6,50", units=units, unit="percent").rows
    assert rows.loc[1].tolist() == [2000, 0.5, 0.005]


def test_a_title_may_give_the_scale():
    portfolio = read("Loans at year end (in EUR thousands) / id,rating,ead / a,B,5 / b,B,7")
    assert portfolio.exposure == 12_000 and "unit_assumed" in codes(portfolio)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("ead,Lifetime PD / 1,0.1", {}, "over one year"),
        ("EAD (%) / 40", {}, "shares, not amounts"),
        ("ead / 40%", {}, "share, not an amount"),
        ("ead,maturity / 1,6 / 1,18 months", {}, "no unit, though other values have"),
        ("ead,maturity / 1,240", {}, '"maturity": "months"'),
        ("ead / $5 / €5", {}, "EUR, USD, and cannot be added"),
        ("ead,ccy / 5,USD / 5,GBP", {"exchange_rates": {"USD": 1}}, "no rate for it"),
        ("ead / 5", {"units": {"ead": "dozens"}}, "is no unit"),
        ("ead / 5", {"units": {"lgd": "percent"}}, "`units` names the column 'lgd'"),
    ],
)
def test_a_unit_that_cannot_be_applied_is_refused(text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


def test_currencies_are_converted_or_named():
    text = "ead,undrawn,Currency / 100,10,usd / 100,,EUR"
    assert "mixed_currencies" in codes(read(text))
    converted = read(text, exchange_rates={"EUR": 1, "USD": 0.5})
    assert (converted.exposure, converted.rows["undrawn"][1], codes(converted)) == (150, 5, set())
    assert not codes(read("EAD (EUR),Currency / 100,USD / 100,EUR"))
    assert "unit_not_understood" in codes(read("EAD (dozens) / 100"))


@pytest.mark.parametrize(
    ("text", "options", "exposure", "currency"),
    [
        ("ead / 7", {}, 7, None),
        ("ead / 7", {"amount_unit": "USD billions"}, 7e9, "USD"),
        ("ead / 7", {"amount_unit": "thousands"}, 7e3, None),
        ("EAD (EUR m) / 7", {}, 7e6, "EUR"),
        ("EAD (m) / 7", {"amount_unit": "£"}, 7e6, "GBP"),
        ("Balance / 7", {"amount_unit": "USD m", "columns": {"ead": "Balance"}}, 7e6, "USD"),
        ("ead / 7", {"amount_unit": "USD millions", "units": {"ead": "CHF"}}, 7, "CHF"),
        ("ead,ccy / 7,usd / 1,USD", {}, 8, "USD"),
        ("ead,ccy / 7,USD / 1,EUR", {}, 8, None),
        ("ead,ccy / 7,<b> / 1,<b>", {}, 8, None),
        ("ead,ccy / 8,USD / 1,EUR", {"exchange_rates": {"EUR": 1, "USD": 0.5}}, 5, "EUR"),
        ("ead,ccy / 8,USD", {"exchange_rates": {"USD": 0.5}}, 4, None),
    ],
)
def test_a_portfolio_keeps_its_currency(text, options, exposure, currency):
    stored = Portfolio.from_bytes(read(text, **options).to_bytes())
    assert (stored.exposure, stored.currency) == (exposure, currency)


def test_the_unit_of_amounts_is_one_of_money_and_holds_for_the_undrawn():
    assert read("ead,undrawn / 7,2", amount_unit="USD m").rows["undrawn"][1] == 2e6
    for unit in ("months", "percent", "doubloons"):
        with pytest.raises(InputError, match="no unit of money"):
            read("ead / 7", amount_unit=unit)


@pytest.mark.parametrize(
    ("text", "exposure", "loans"),
    [
        (fault("portfolio_subtotals.csv").read_text(), 2500, 3),
        ("id,ead / Total,60 / a1,10 / a2,20 / a3,30", 60, 3),
        ("id,ead / ,30 / a,10 / b,20 / ,70 / c,30 / d,40", 100, 4),
        ("id,ead / L1,10 / L2,20 / Nord,30 / L3,5 / L4,6 / Süd,11 / Bank,41", 41, 4),
        ("segment,ead / A,1 / B,2 / A,4 / B,8 / Total A,5 / Total B,10", 15, 4),
        ("id,ead / a,10.4 / b,20.4 / Summe,31 / c,7", 37.8, 3),
        ("id,ead / a,10 / b,20 / c,30 / d,60", 120, 4),
        ("id,obligor,ead / a,Acme,10 / b,Total SA,25 / c,Sum Ltd,7", 42, 3),
    ],
)
def test_rows_that_sum_others_are_left_out(text, exposure, loans):
    frame = pd.DataFrame(
        [line.split(",") for line in text.strip().replace(" / ", "\n").split("\n")]
    )
    frame = frame[1:].set_axis(frame.iloc[0].tolist(), axis=1).replace("", None)
    for portfolio in (read(text), as_exposures(frame.astype({"ead": float}))):
        assert (portfolio.exposure, len(portfolio.rows)) == (pytest.approx(exposure), loans)
        assert codes(portfolio) == ({"rows_dropped"} if loans < len(frame) else set())


def test_a_total_that_does_not_add_up_is_named():
    assert "total_kept" in codes(read("id,ead / a,10 / SME total,99 / b,20"))
