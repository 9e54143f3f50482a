"""Projections against powers of the transition matrix."""

import numpy as np
import pandas as pd
import pytest

from creditcycle import projection, provision_run, regulatory_capital
from tests.risk import models
from tests.risk.provisions import books


@pytest.mark.parametrize("balance_sheet", ["constant", "run_off"])
@pytest.mark.parametrize("stage", [1, 2])
def test_a_loan_month_by_month(balance_sheet, stage):
    model, tape = models.static_migration(), books.tape().iloc[[3, 6]].assign(stage=[stage, 3])
    result = projection(model, tape, horizon=42, balance_sheet=balance_sheet, paths=100)
    loan, rows = tape.iloc[0], result.rows.set_index("horizon")
    today = books.exposures(loan)
    ahead = [(today[k:] if balance_sheet == "run_off" else today) or [0] for k in range(43)]
    losses = [ahead[k][0] * books.loss_rate("B", k) for k in range(42)]
    np.testing.assert_allclose(rows["losses"], losses)
    alive = [books.held("B", k).sum() for k in range(43)]
    defaults = [ahead[k][0] * (alive[k] - alive[k + 1]) for k in range(42)]
    np.testing.assert_allclose(rows["defaulted"], 600 + np.cumsum(defaults))
    np.testing.assert_allclose(rows["performing"], [ahead[k][0] * alive[k] for k in range(1, 43)])

    lgd = sum(books.loss_rate("B", k) for k in range(12)) / (1 - alive[12])
    for month in (1, 17, 42):
        counted = enumerate(ahead[month][: 12 if stage == 1 else None])
        own = sum(e * books.loss_rate("B", month + k) / 1.06 ** ((k + 1) / 12) for k, e in counted)
        assert rows["provisions"][month] == pytest.approx(own + 420 + sum(losses[:month]))
        migrated = pd.DataFrame(
            {"rating": books.RATINGS, "ead": ahead[month][0] * books.held("B", month)}
        ).assign(lgd=lgd, maturity=len(ahead[month]) / 12)
        capital = regulatory_capital(model, exposures=migrated, compare=False, paths=100)
        assert rows["rwa"][month] == pytest.approx(capital.details["total"]["rwa"])


@pytest.mark.parametrize("kind", books.KINDS)
def test_it_opens_at_todays_figures_and_follows_the_scenario(kind):
    model, scenario = books.model_of(kind), models.scenario(spread=6.0, jobs=7.0)
    tape = pd.DataFrame({"pd": [0.02, None, None], "stage": [1, 2, 3], "lgd": [0.4, None, None]})
    tape = tape.assign(sector="banks", age=2, ead=100, maturity=2.3, effective_rate=0.04)
    result = projection(model, tape, horizon=12, scenario=scenario, paths=200)
    opening, rows = result.details["opening"], result.rows
    run = provision_run(model, tape, scenario=scenario, paths=200)
    assert opening["provisions"] == pytest.approx(run.details["total"]["ecl"])
    capital = regulatory_capital(model, exposures=tape, compare=False, paths=200)
    assert opening["rwa"] == pytest.approx(capital.details["total"]["rwa"])
    np.testing.assert_allclose(rows["performing"] + rows["defaulted"], 300)
    assert rows["period"].iloc[-1] == "2008-12"
    assert rows["defaulted"].iloc[-1] == pytest.approx(100 + 100 * run.loans["pd_12_month"].sum())
