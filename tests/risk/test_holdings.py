"""Scores, provisions and losses read one portfolio in one way."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import creditcycle as cc
from creditcycle.data import storage
from creditcycle.data.tapes.fields import TERMS
from creditcycle.model import fitted_of
from creditcycle.risk.holdings import map_portfolio
from tests.cases import case_model
from tests.faults import fault
from tests.notices import codes
from tests.risk import models
from tests.risk.portfolio.books import static_model

FEW = {"paths": 200}


@pytest.fixture
def model():
    return case_model("migration", "spec_fixed")


def tape(text):
    return cc.Upload("tape.csv", text.replace(" / ", "\n").encode())


def answers(model, loans):
    return (
        cc.scores(model, FEW, exposures=loans),
        cc.expected_credit_loss(model, FEW, exposures=loans, standard="cecl"),
        cc.simulate_losses(model, loans, FEW),
    )


def ecl(model, loans, **options):
    return cc.expected_credit_loss(model, FEW, exposures=loans, **options)


def test_every_kind_of_source_gives_the_same_answers(model):
    file = fault("tape_extra_column.csv")
    frame, read = pd.read_csv(file), cc.read_portfolio(file)
    stored = cc.Portfolio.from_bytes(read.to_bytes())
    first = answers(model, file)
    assert all("branch" in str(each.warnings) and "unused_columns" in codes(each) for each in first)
    for source in (
        str(file),
        frame,
        frame.rename(columns=str.title),
        frame.to_dict("records"),
        stored,
    ):
        for one, other in zip(first, answers(model, source), strict=True):
            pd.testing.assert_frame_equal(one.rows, other.rows, check_dtype=False)
            assert codes(one) == codes(other)


def test_a_maturity_in_months_is_not_read_as_years(model):
    found = cc.expected_credit_loss(
        model, exposures=fault("maturity_months_header.csv"), standard="cecl"
    )
    assert found.details["total"]["ecl"] == pytest.approx(37, abs=1)


def test_dates_of_maturity_count_from_the_models_today(model):
    file = fault("tape_maturity_date.csv")
    in_years = pd.read_csv(file).assign(maturity=[40 / 12, 59 / 12])
    dated = pd.read_csv(file, parse_dates=["maturity"])
    for source in (file, dated, pd.read_csv(file).to_dict("records")):
        assert ecl(model, source).rows["ecl"].tolist() == ecl(model, in_years).rows["ecl"].tolist()
    mixed = tape(
        "rating,ead,maturity / B,1,2009-12-31 / B,1,2010-03-15 / B,1,2011-Q1 / B,1,2 / B,1,"
    )
    found = map_portfolio(fitted_of(model), cc.read_portfolio(mixed))
    assert found.maturity.tolist() == pytest.approx([0, 15 / 31, 13, 24, np.inf])
    assert {"matured", "maturity_from_date"} <= codes(found)


def test_notches_and_groups_fall_to_the_models_ratings(model):
    plain = [{"rating": rating, "ead": 1000} for rating in ("IG", "IG", "B")]
    expected = cc.scores(model, FEW, exposures=plain).rows["pd"].tolist()
    found = cc.scores(model, FEW, exposures=fault("notched_ratings.csv"))
    assert found.rows["pd"].tolist() == expected and "ratings_grouped" in codes(found)
    graded = [{"rating": grade, "ead": 1000} for grade in (1, 2, "seven")]
    groups = {"groups": {"IG": [1, 2], "B": "Seven"}}
    assert (
        cc.scores(model, FEW, exposures=graded, exposure_options=groups).rows["pd"].tolist()
        == expected
    )
    with pytest.raises(cc.InputError, match="`groups` maps"):
        cc.scores(model, exposures=graded)
    with pytest.raises(cc.InputError, match="not rated needs its own pd"):
        cc.scores(model, exposures=[{"rating": "NR", "ead": 1}])


def test_the_panels_groups_hold_for_its_portfolios():
    rows = [
        {"period": 2000 + k, "rating": r, "exposures": 99, "defaults": 2}
        for k in range(4)
        for r in "12"
    ]
    panel = cc.read_panel({"defaults": rows}, {"groups": {"good": [1], "bad": [2, 3], "D": [9]}})
    model = cc.fit(panel, {"defaults": {"terms": ["rating"]}})
    loans = [{"rating": grade, "ead": 1, "lgd": 1} for grade in (3, 9)]
    assert cc.scores(model, FEW, exposures=loans).rows["pd"].tolist() == pytest.approx(
        [2 / 99, 1], 1e-3
    )


@pytest.mark.parametrize(
    "loans",
    [
        fault("stage3_rated_D.csv"),
        [{"rating": "SD", "ead": 500, "count": 2, "lgd": 0.4, "stage": 1, "maturity": 0}],
        [{"pd": 1, "ead": 1, "count": 1000, "lgd": 0.4, "stage": "Stage 3"}],
    ],
)
def test_a_loan_in_default_loses_its_lgd_everywhere(model, loans):
    scored, provided, simulated = answers(model, loans)
    assert scored.rows.loc[0, ["pd", "expected_loss"]].tolist() == pytest.approx([1, 400])
    assert provided.rows.loc[0, ["stage", "ecl"]].tolist() == pytest.approx([3, 400])
    assert simulated.details["draws"].iloc[:, -1].tolist() == pytest.approx([400] * 200)


def test_a_defaulted_facility_takes_the_models_lgd_and_leaves_its_siblings_alone():
    loans = [{"obligor": "a", "rating": r, "ead": 100, "maturity": 1} for r in ("D", "A")]
    scored, provided, _ = answers(models.static_migration(), loans)
    assert scored.rows["expected_loss"][0] == pytest.approx(100 * models.LGDS["C"])
    assert provided.rows["ecl"].tolist() == pytest.approx(scored.rows["expected_loss"].tolist())
    loss = cc.simulate_losses(models.static_migration(), loans, paths=4000).rows.iloc[0]
    assert abs(loss["mean"] - scored.rows["expected_loss"].sum()) < 4 * loss["mean_se"]


@pytest.mark.parametrize("count", [1, 1000])
def test_a_loan_shorter_than_a_period_is_at_risk_for_its_part(count):
    rows = [{"period": 2000 + k, "rating": "B", "exposures": 100, "defaults": 6} for k in range(4)]
    spec = {"defaults": {"terms": ["intercept"]}, "fixed": {"defaults[intercept]": -2.0}}
    model, pd_a_year = cc.fit(cc.read_panel({"defaults": rows}), spec), expit(-2)
    loans = pd.read_csv(fault("short_loan_annual_model.csv")).assign(count=count)
    scored, provided, _ = answers(model, loans)
    expected = 500 * count * 0.08 * pd_a_year
    assert scored.rows["expected_loss"][0] == pytest.approx(expected)
    assert provided.rows["ecl"][0] == pytest.approx(expected)
    loss = cc.simulate_losses(model, loans, paths=40_000).rows.iloc[0]
    assert abs(loss["mean"] - expected) < 4 * loss["mean_se"]
    # It defaults less often, rather than for less.
    chance = 0.08 * pd_a_year
    assert loss["std"] == pytest.approx(500 * np.sqrt(count * chance * (1 - chance)), rel=0.1)
    longer = cc.scores(model, FEW, exposures=loans.assign(maturity=1.5), horizon=3).rows["pd"][0]
    assert longer == pytest.approx(pd_a_year + 0.5 * (1 - pd_a_year) * pd_a_year)


@pytest.mark.parametrize(
    ("header", "meant"),
    [("maturty", "maturity"), ("LDG", "lgd"), ("lgd_downturn", "lgd"), ("ratings", "rating")],
)
def test_a_near_miss_is_refused_by_all(model, header, meant):
    loans = [{"ead": 1, "pd": 0.01, header: 0.5}]
    for ask in (cc.scores, cc.expected_credit_loss):
        with pytest.raises(cc.InputError, match=f"Did you mean '{meant}'"):
            ask(model, exposures=loans)
    with pytest.raises(cc.InputError, match=f"Did you mean '{meant}'"):
        cc.simulate_losses(model, loans)
    assert (
        len(cc.scores(model, FEW, exposures=loans, exposure_options={"ignore": header}).rows) == 1
    )


def test_ordinary_words_are_no_near_misses_but_a_second_spelling_is(model):
    loan = {"rating": "B", "ead": 1}
    others = dict.fromkeys(("country", "county", "state", "status", "age", "ltv", "ratio"), 1)
    assert "unused_columns" in codes(cc.scores(model, FEW, exposures=[loan | others]))
    with pytest.raises(cc.InputError, match="Did you mean 'lgd'"):
        cc.scores(model, exposures=[loan | {"lgd": 0.4}, loan | {"LGD": 0.4}])


def test_own_pds_far_from_their_ratings_are_doubted(model):
    found = cc.scores(model, FEW, exposures=fault("percent_pds_under_1.csv"))
    assert "own_pd_out_of_proportion" in codes(found)
    told = cc.scores(
        model, FEW, exposures=fault("percent_pds_under_1.csv"), exposure_options={"unit": "percent"}
    )
    assert "own_pd_out_of_proportion" not in codes(told)


def test_every_term_arrives_typed_and_in_its_unit(model):
    file = tape(
        "Loan ID,Rating,Balance (EUR k),IFRS 9 Stage,EIR (%),Repayment type,DPD,Original rating,"
        "PD at origination (bp),Undrawn (EUR m),CCF,CPR %,Asset class,Turnover (EUR) / "
        "a,Ba2,1.5,Stage 2,6.5,Annuity,45,BBB+,20,0.25,75%,8,Mortgage,5000000 / b,B,2,1,,,,,,,,,,"
    )
    stored = cc.Portfolio.from_bytes(cc.read_portfolio(file).to_bytes())
    found = map_portfolio(fitted_of(model), stored, TERMS)
    assert found.ead.tolist() == [1500, 2000]
    first = [2, 0.065, 2, 45, 0, 0.002, 250_000, 0.75, 0.08, 1, 5]
    assert [found.terms[name][0] for name in TERMS] == first
    assert all(not found.terms[name][1] >= 0 for name in TERMS[1:])


def test_a_term_that_cannot_be_read_stops_only_what_needs_it(model):
    read = cc.read_portfolio(tape("rating,ead,maturity,stage,effective_rate / B,1,2,1,6.5"))
    read = cc.Portfolio.from_bytes(read.to_bytes())
    assert "column_unreadable" in codes(cc.scores(model, FEW, exposures=read))
    with pytest.raises(cc.InputError, match='"effective_rate": "percent"'):
        ecl(model, read)


def test_a_portfolio_stored_before_stages_were_read_keeps_its_losses():
    rows = pd.DataFrame({"": [1], "ead": [1.0], "lgd": [1.0], "stage": [3.0], "maturty": [1.0]})
    old = storage.pack({"report": {}, "warnings": []}, {"rows": rows}, "portfolio")
    loss = cc.simulate_losses(static_model(0.001), cc.Portfolio.from_bytes(old), FEW, horizons=[1])
    assert loss.rows["mean"][0] < 0.1
