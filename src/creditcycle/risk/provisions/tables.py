"""A provision run's figures, by loan and in total."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from creditcycle.data.tapes.terms import AMORTISATIONS
from creditcycle.records import Floats, Mask
from creditcycle.risk.holdings import Holdings
from creditcycle.risk.provisions.curves import Curves
from creditcycle.risk.provisions.loans import Loans
from creditcycle.risk.provisions.staging import Stages

SUMMED = ["loans", "drawn", "undrawn", "ead", "ecl"]
_WORKED_A_STAGE = 2


def texts(rows: pd.DataFrame, name: str) -> pd.Series:
    """A column of a portfolio that may be absent, numbered from 0."""
    given = rows[name] if name in rows else pd.Series(None, rows.index)
    return given.astype("str").reset_index(drop=True)


def loan_rows(
    holdings: Holdings, loans: Loans, stages: Stages, figures: Mapping[str, Floats]
) -> pd.DataFrame:
    ids = texts(holdings.rows, "id")
    if ids.hasnans:
        ids = ids.fillna("row " + pd.Series(holdings.rows.index).astype("str"))
    columns = {
        "id": ids,
        "segment": texts(holdings.rows, "segment"),
        "stage": loans.stage.astype(np.int64),
        "rule": stages.rule,
        "loans": holdings.count.astype(np.int64),
        "drawn": loans.drawn,
        "undrawn": loans.undrawn,
        "ead": loans.ead,
        "maturity": np.where(loans.stage == 3, np.nan, loans.years),
        "effective_rate": loans.effective_rate,
        "amortisation": pd.Categorical.from_codes(loans.amortisation, pd.Index(AMORTISATIONS)),
        "prepayment_rate": loans.prepayment_rate,
        "days_past_due": holdings.terms["days_past_due"],
        "pd_12_month": stages.pd_12_month,
        "pd_lifetime": stages.pd_lifetime,
        "pd_lifetime_at_origination": stages.pd_origination,
        **figures,
    }
    return pd.DataFrame(columns, copy=False)


def total(rows: pd.DataFrame) -> dict[str, float]:
    sums = {name: rows[name].sum().item() for name in SUMMED}
    return sums | {"coverage": sums["ecl"] / sums["ead"] if sums["ead"] else np.nan}


def totals(rows: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    sums = rows.groupby(by, dropna=False, observed=True)[SUMMED].sum().reset_index()
    sums = sums.astype({name: "str" for name in by if name != "stage"})
    return sums.assign(coverage=sums["ecl"] / sums["ead"])


def by_scenario(rows: pd.DataFrame, losses: Floats, names: Sequence[str]) -> pd.DataFrame:
    """`losses` is (loans, scenarios)."""
    sums = pd.DataFrame(losses).groupby([rows["segment"], rows["stage"]], dropna=False).sum()
    parts = [sums[k].rename("ecl").reset_index().assign(scenario=n) for k, n in enumerate(names)]
    return pd.concat(parts, ignore_index=True)[["scenario", "segment", "stage", "ecl"]]


def workings(
    rows: pd.DataFrame, loans: Loans, curves: Curves, takes_lifetime: Mask, year: int
) -> pd.DataFrame:
    """A row for each period that counts towards the largest provisions of performing loans. The
    curves have one column, and `loss` is the product of the five figures before it."""
    ecl = rows["ecl"]
    largest = [ecl[(loans.stage == s) & (ecl > 0)].nlargest(_WORKED_A_STAGE).index for s in (1, 2)]
    chosen = np.concatenate(largest)
    own, weights = loans.take(chosen), curves.weights[curves.risk[chosen]]
    steps = np.arange(own.horizon(year))
    failed, lost = (weights @ each[:, steps, 0] for each in (curves.defaults, curves.losses))
    lgd = np.divide(lost, failed, out=np.zeros_like(lost), where=failed != 0)
    factors = {
        "exposure": own.exposures(steps, year),
        "part_of_period": own.parts(steps, year),
        "pd": failed,
        "lgd": np.where(np.isnan(own.lgd[:, None]), lgd, own.lgd[:, None]),
        "discount": own.discounts(steps, year),
    }
    counts = (factors["part_of_period"] > 0) & (takes_lifetime[chosen, None] | (steps < year))
    loan, step = np.nonzero(counts)
    table = (
        rows.loc[chosen[loan], ["id", "stage"]].reset_index(names="row").assign(horizon=step + 1)
    )
    columns = {name: values[counts] for name, values in factors.items()}
    return table.assign(**columns, loss=np.prod(list(columns.values()), axis=0))
