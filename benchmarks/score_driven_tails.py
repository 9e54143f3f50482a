"""The table of docs/methods.md: what the score-driven model's options do for its tails.

python -m benchmarks.score_driven_tails
"""

from typing import Any

import pandas as pd
from scipy import stats

import creditcycle as cc
from tests.cases import case_panel, shared

PLAIN: dict[str, Any] = {"blocks": ["defaults"], "factors": {"frailty": 1}}
FIRST = {"first_factors": "estimated"}
VARIATION = {"defaults": {"family": "beta_binomial"}}
SPECS = {
    "Plain": PLAIN,
    "Estimated first factor": PLAIN | FIRST,
    "Beta-binomial": PLAIN | VARIATION,
    "Both": PLAIN | FIRST | VARIATION,
}
LOANS, LEVEL = 100_000, 0.999


def coverage(panel: cc.Panel, first: str, last: str) -> pd.Series:
    """Of one-year 90% intervals for the whole panel's default rate, from each year's end."""
    origins = {"from": f"{first}-Q4", "to": f"{last}-Q4"}
    rows = cc.backtest(panel, specs=SPECS, origins=origins, horizon=4, by=[]).rows
    return rows.drop_duplicates("model").set_index("model")["coverage"]


def tail(spec: dict[str, Any]) -> tuple[float, float]:
    """The value at risk of B loans over a year, and its ratio to that of independent defaults."""
    model = cc.fit(case_panel("sp_defaults"), spec)
    loans = [{"rating": "B", "count": LOANS, "ead": 1, "lgd": 1}]
    row = cc.simulate_losses(model, loans, horizons=[1], levels=[LEVEL], paths=200_000).rows.iloc[0]
    return row.value_at_risk, row.value_at_risk / stats.binom.ppf(LEVEL, LOANS, row["mean"] / LOANS)


def main() -> None:
    filings = pd.read_csv(shared("panels/bankruptcies.csv"))
    totals = filings.groupby("period", as_index=False)[["exposures", "defaults"]].sum()
    banks = coverage(case_panel("us_banks"), "2000", "2017")
    summed = coverage(cc.read_panel({"defaults": totals}), "2012", "2023")
    print("| Model | Bank failures | Bankruptcies, summed | VaR | Over independent defaults |")
    print("|---|---|---|---|---|")
    for name, spec in SPECS.items():
        value, ratio = tail(spec)
        print(f"| {name} | {banks[name]:.0%} | {summed[name]:.0%} | {value:,.0f} | {ratio:.1f} |")


if __name__ == "__main__":
    main()
