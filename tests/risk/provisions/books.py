"""A small tape, and its figures under `static_migration` worked out month by month."""

from functools import cache

import numpy as np
import pandas as pd

from creditcycle import fit
from tests import simulated
from tests.risk import models

KINDS = (*models.ENGINES, "pool")
RATINGS = list(models.LGDS)
_COLUMNS = "id segment rating origination_rating days_past_due ead undrawn ccf months amortisation"
_ROWS = [
    ("steady", "firms", "A", "A", 0, 1000, 0, 0, 30, "bullet"),
    ("fallen", "firms", "C", "A", 0, 2000, 500, 0.4, 20, "annuity"),
    ("risen", "firms", "A", "C", 30, 1500, 0, 0, 7, "linear"),
    ("late", "homes", "B", "B", 31, 800, 200, 0.75, 40, "linear"),
    ("still late", "homes", "B", "B", 90, 900, 0, 0, 26, "annuity"),
    ("unpaid", "homes", "B", "B", 91, 700, 100, 0.5, 15, "bullet"),
    ("failed", None, "D", "B", 0, 600, 0, 0, 15, "bullet"),
    ("unknown", None, "C", None, 0, 400, 0, 0, 18, "bullet"),
]


@cache
def model_of(kind):
    if kind != "pool":
        return models.sectors(kind)
    terms = {"defaults": {"terms": ["sector", "age", "macro1"]}, "factors": {"macro": 1}}
    members = [{"name": engine, "spec": {"engine": engine, **terms}} for engine in models.ENGINES]
    return fit(simulated.panel("macro", "defaults", "lgd"), {"pool": members})


def tape():
    rows = pd.DataFrame(_ROWS, columns=_COLUMNS.split())
    rows["maturity"] = rows.pop("months") / 12
    return rows.assign(effective_rate=0.06, prepayment_rate=[0, 0.1] * 4)


def held(rating, months):
    """The chance of each rating after so many months."""
    return np.linalg.matrix_power(models.monthly_matrix(), months)[RATINGS.index(rating), :3]


def exposures(loan):
    """At the start of each month."""
    months, rate = round(loan.maturity * 12), (1 + loan.effective_rate) ** (1 / 12) - 1
    payment = loan.ead * rate / (1 - (1 + rate) ** -months)
    balance, still_open, found = float(loan.ead), 1.0, []
    for _ in range(months):
        found.append(still_open * (balance + loan.ccf * loan.undrawn))
        repaid = {"bullet": 0, "linear": loan.ead / months, "annuity": payment - balance * rate}
        balance -= repaid[loan.amortisation]
        still_open *= (1 - loan.prepayment_rate) ** (1 / 12)
    return found


def loss_rate(rating, month):
    """In the month that begins after so many."""
    return held(rating, month) @ (models.monthly_matrix()[:3, 3] * list(models.LGDS.values()))


def provision(loan, stage):
    if stage == 3:
        return (loan.ead + loan.ccf * loan.undrawn) * models.LGDS.get(loan.rating, models.LGDS["C"])
    return sum(
        exposure * loss_rate(loan.rating, k) / (1 + loan.effective_rate) ** ((k + 1) / 12)
        for k, exposure in enumerate(exposures(loan)[: 12 if stage == 1 else None])
    )
