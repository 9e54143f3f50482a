"""Expected credit loss against sums written out period by period."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from creditcycle import InputError, expected_credit_loss, scores
from tests.notices import codes
from tests.risk import models
from tests.risk.models import ENGINES, NODES, WEIGHTS


def by_hand(amortisation, months, rate, until):
    """A B-rated loan of 1,000 under `static_migration`, repaid month by month."""
    matrix, monthly = models.monthly_matrix(), (1 + rate) ** (1 / 12) - 1
    payment = 1000 * monthly / (1 - (1 + monthly) ** -months) if rate else 1000 / months
    held, balance, loss = np.array([0.0, 1, 0]), 1000.0, 0.0
    for month in range(1, min(months, until) + 1):
        lost = held @ (matrix[:3, 3] * list(models.LGDS.values()))
        loss += lost * balance / (1 + monthly) ** month
        held = held @ matrix[:3, :3]
        repaid = {"bullet": 0, "linear": 1000 / months, "annuity": payment - balance * monthly}
        balance -= repaid[amortisation]
    return loss


def test_schedules_stages_and_standards():
    terms = [
        (kind, months, rate)
        for kind in ("bullet", "linear", "annuity")
        for months, rate in ((5, 0.08), (40, 0.08), (40, 0.0), (30, -0.01))
    ]
    loans = pd.DataFrame(terms, columns=["amortisation", "maturity", "effective_rate"])
    loans = loans.assign(maturity=loans["maturity"] / 12, rating="B", ead=1000, stage=[1, 2] * 6)
    model = models.static_migration()
    result = expected_credit_loss(model, exposures=loans, paths=100)
    year, life = (np.array([by_hand(*each, until) for each in terms]) for until in (12, 600))
    np.testing.assert_allclose(result.rows["ecl_12_month"], year)
    np.testing.assert_allclose(result.rows["ecl_lifetime"], life)
    np.testing.assert_allclose(result.rows["ecl"], np.where(loans["stage"] == 1, year, life))
    assert result.details["total"]["ecl"] == pytest.approx(result.rows["ecl"].sum())
    cecl = expected_credit_loss(model, exposures=loans.drop(columns="stage"), standard="cecl")
    np.testing.assert_allclose(cecl.rows["ecl"], life)


def test_a_loan_that_only_says_amortising_is_an_annuity_with_a_warning():
    loan = {"rating": "B", "ead": 1000, "maturity": 2, "effective_rate": 0.08, "stage": 2}
    for written, warned in (("Amortizing", True), ("annuity", False)):
        loans = [loan | {"amortisation": written}]
        result = expected_credit_loss(models.static_migration(), exposures=loans, paths=100)
        assert result.rows["ecl"][0] == pytest.approx(by_hand("annuity", 24, 0.08, 600))
        assert ("annuity_assumed" in codes(result)) is warned


def test_defaulted_loans_parts_of_periods_and_own_lgds():
    loans = [
        {"rating": "C", "ead": 100, "stage": 3},
        {"rating": "C", "ead": 100, "stage": 3, "lgd": 0.2, "maturity": 4, "effective_rate": 0.1},
        {"rating": "C", "ead": 100, "stage": 1, "lgd": 0.2, "maturity": 1 / 48},
        {"pd": 0.1, "ead": 100, "stage": 2, "lgd": 0.5, "maturity": 2},
        {"rating": "C", "ead": 100, "stage": 2, "maturity": 0, "amortisation": "linear"},
    ]
    result = expected_credit_loss(models.static_migration(), exposures=loans, paths=100)
    expected = [70, 20, 20 * expit(-3) / 4, 50 * (1 - 0.9**2), 0]
    np.testing.assert_allclose(result.rows["ecl"], expected, rtol=1e-6)
    assert {"not_discounted", "matured"} <= codes(result)


def test_pd_and_lgd_move_together():
    loan = {"ead": 1, "stage": 2, "maturity": 3, "effective_rate": 0.05}
    model, p = models.one_factor("state_space"), expit(-4 + 1.2 * NODES)
    row = expected_credit_loss(model, exposures=[loan], paths=40_000).rows.iloc[0]
    lgd = expit(-0.5 + 0.6 * NODES)
    years = sum((1 - WEIGHTS @ p) ** k / 1.05 ** (k + 1) for k in range(3))
    assert abs(row["ecl"] - years * (WEIGHTS @ (p * lgd))) < 4 * row["ecl_se"]
    assert row["ecl"] > 1.2 * years * (WEIGHTS @ p) * (WEIGHTS @ lgd)


@pytest.mark.parametrize("engine", ENGINES)
def test_scenarios_are_weighted(engine):
    model, loan = models.sectors(engine), {"sector": "banks", "age": 2, "ead": 1}
    views = [
        {"name": "own", "weight": 0.7},
        {"name": "bad", "weight": 0.2, "scenario": models.scenario(spread=6.0, jobs=7.0)},
        {"weight": 0.1, "start": {"factors": {"frailty1": 1}}},
    ]
    loans = [{**loan, "stage": 1, "maturity": 1, "effective_rate": 0}]
    result = expected_credit_loss(model, exposures=loans, scenarios=views, paths=1000)
    alone = [
        scores(
            model, exposures=[loan], scenario=v.get("scenario"), start=v.get("start"), paths=1000
        )
        for v in views
    ]
    losses = [each.rows["expected_loss"][0] for each in alone]
    assert [each["ecl"] for each in result.details["scenarios"]] == pytest.approx(losses)
    assert result.rows["ecl"][0] == pytest.approx(np.dot([0.7, 0.2, 0.1], losses))
    assert any(w.message.startswith("bad: The scenario lies outside") for w in result.warnings)


def test_the_totals_standard_error_matches_the_spread_over_seeds():
    model = models.one_factor("score_driven", 0.8, 0.7)
    loans = [{"ead": 1, "stage": 2, "maturity": years, "pd": 0.01 * years} for years in (2, 5)]
    runs = [expected_credit_loss(model, exposures=loans, paths=500, seed=k) for k in range(50)]
    totals = pd.DataFrame([run.details["total"] for run in runs])
    assert 0.7 < totals["ecl"].std() / totals["ecl_se"].mean() < 1.35


@pytest.mark.parametrize(
    ("loan", "options", "message"),
    [
        ({"stage": None}, {}, "stage: it is missing"),
        ({"stage": 4}, {}, "not 1, 2 or 3"),
        ({"maturity": None}, {}, "maturity: it is missing"),
        ({"maturity": 60}, {}, "above 50"),
        ({"effective_rate": 5}, {}, "above 1"),
        ({"amortisation": "balloon"}, {}, "not bullet"),
        ({}, {"scenarios": [{"weight": 0.5}, {"weight": 0.4}]}, "add up to 0.9"),
    ],
)
def test_bad_terms_are_refused(loan, options, message):
    exposures = [{"rating": "B", "ead": 1, "stage": 1, "maturity": 2} | loan]
    with pytest.raises(InputError, match=message):
        expected_credit_loss(models.static_migration(), options, exposures=exposures)


def test_a_model_without_lgds_says_that_it_needs_them():
    with pytest.raises(InputError, match="needs its own lgd"):
        loans = [{"ead": 1, "stage": 1, "maturity": 1}]
        expected_credit_loss(models.covariates_only("intercept"), exposures=loans)
