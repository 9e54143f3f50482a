"""Each rule of staging, at its edge."""

import pytest

from creditcycle import provision_run
from tests.notices import codes
from tests.risk import models
from tests.risk.provisions import books

LOAN = {"ead": 1, "maturity": 2, "lgd": 0.5, "days_past_due": 0}
RISEN = {"pd": 0.03, "origination_pd": 0.01}  # over two years, from 1.99% to 5.91%


def staged(loan, model=None, **staging):
    model = model or models.static_migration()
    return provision_run(model, [LOAN | loan], staging=staging, paths=100)


@pytest.mark.parametrize(
    ("loan", "staging", "stage", "rule"),
    [
        (RISEN, {"relative": 2.96}, 2, "pd_increase"),
        (RISEN, {"relative": 2.98}, 1, "no_increase"),
        (RISEN, {"relative": 2.98, "annualised": True}, 2, "pd_increase"),
        (RISEN, {"absolute": 0.039}, 2, "pd_increase"),
        (RISEN, {"absolute": 0.04}, 1, "no_increase"),
        (RISEN, {"absolute": 0.04, "thresholds": "either"}, 2, "pd_increase"),
        (RISEN, {"absolute": None, "relative": None}, 1, "no_increase"),
        (RISEN, {"low_risk_pd": 0.031}, 1, "low_risk"),
        (RISEN, {"low_risk_pd": 0.029}, 2, "pd_increase"),
        (RISEN | {"days_past_due": 31}, {"low_risk_pd": 0.5}, 2, "past_due"),
        (RISEN | {"days_past_due": 91}, {"default_days": 180}, 2, "past_due"),
        (RISEN | {"stage": 1}, {}, 1, "tape"),
        ({"rating": "A", "stage": 3}, {}, 3, "tape"),
        ({"rating": "D", "stage": 1}, {}, 3, "default"),
        ({"pd": 1, "maturity": None}, {}, 3, "default"),
        ({"rating": "A", "days_past_due": 91, "maturity": None}, {}, 3, "past_due_default"),
        (RISEN | {"maturity": 0}, {}, 1, "no_increase"),
    ],
)
def test_the_rule_that_places_a_loan(loan, staging, stage, rule):
    assert staged(loan, **staging).loans.loc[0, ["stage", "rule"]].tolist() == [stage, rule]


def test_a_rating_and_a_pd_that_mean_the_same_are_no_rise():
    pd = 1 - books.held("A", 12).sum()
    for loan in ({"rating": "A", "origination_pd": pd}, {"pd": pd, "origination_rating": "A"}):
        row = staged(loan | {"maturity": 10}).loans.iloc[0]
        assert row["pd_lifetime_at_origination"] == pytest.approx(row["pd_lifetime"], rel=1e-6)


def test_the_outlook_alone_can_move_a_loan():
    model = models.one_factor("state_space", persistence=0.8)
    loans = [LOAN | {"pd": 0.02, "origination_pd": 0.02}]
    stages = [
        provision_run(model, loans, start={"factors": {"frailty1": f}}, paths=1000).loans["stage"][
            0
        ]
        for f in (0, 2.5)
    ]
    assert stages == [1, 2]


def test_what_is_assumed_is_said():
    assert "stage_below_arrears" in codes(staged({"rating": "A", "stage": 1, "days_past_due": 31}))
    assert "origination_from_rating" in codes(staged({"rating": "A", "origination_rating": "A"}))
    run = staged({"rating": "A", "days_past_due": None, "undrawn": 2})
    assert {"staging_not_tested", "arrears_unknown", "ccf_assumed"} <= codes(run)
    assert run.details["total"]["ead"] == 3
