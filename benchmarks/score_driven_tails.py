"""The table of docs/methods/score-driven.md: what that model's options do for its tails.

python -m benchmarks.score_driven_tails
"""

from typing import Any

import pandas as pd
from scipy import stats

import creditcycle as cc
from tests.cases import case_panel, shared

PLAIN: dict[str, Any] = {
    "blocks": ["defaults"],
    "factors": {"frailty": 1},
    "estimation": {"starts": 4},
}
SPECS = {
    "`beta_binomial`, first factor estimated": PLAIN
    | {"first_factors": "estimated", "defaults": {"family": "beta_binomial"}},
    "Plain": PLAIN,
}
LOANS, LEVEL = 100_000, 0.999


def coverage(panel: cc.Panel, spec: dict[str, Any], first: int, last: int) -> str:
    """Of one-year 90% intervals for the whole panel's default rate, from each year's end."""
    origins = {"from": f"{first}-Q4", "to": f"{last}-Q4"}
    found = cc.backtest(panel, specs={"ours": spec}, origins=origins, horizon=4, by=[], paths=4000)
    return f"{found.rows.set_index('model')['coverage']['ours']:.0%}"


def tail(spec: dict[str, Any]) -> tuple[float, float]:
    """The value at risk of B loans over a year, and its ratio to that of independent defaults."""
    own = {"defaults": spec["defaults"] | {"precision_by": "rating"}} if "defaults" in spec else {}
    model = cc.fit(case_panel("sp_defaults"), spec | own)
    loans = [{"rating": "B", "count": LOANS, "ead": 1, "lgd": 1}]
    row = cc.simulate_losses(model, loans, horizons=[1], levels=[LEVEL], paths=200_000).rows.iloc[0]
    return row.value_at_risk, row.value_at_risk / stats.binom.ppf(LEVEL, LOANS, row["mean"] / LOANS)


def main() -> None:
    filings = pd.read_csv(shared("panels/bankruptcies.csv"))
    totals = filings.groupby("period", as_index=False)[["exposures", "defaults"]].sum()
    summed = cc.read_panel({"defaults": totals})
    panels = [(case_panel("us_banks"), 2000, 2017), (summed, 2012, 2023)]
    print("| One frailty | 99.9% VaR | Over independent defaults | Bank failures | Bankruptcies |")
    print("|---|---|---|---|---|")
    for name, spec in SPECS.items():
        print("| {} | {:,.0f} | {:.1f} |".format(name, *tail(spec)), end="", flush=True)
        for panel, first, last in panels:
            print(f" {coverage(panel, spec, first, last)} |", end="", flush=True)
        print()


if __name__ == "__main__":
    main()
