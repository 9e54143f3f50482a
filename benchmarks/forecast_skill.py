"""The recommended model's record on four real panels, through the product's own backtest.

    python -m benchmarks.forecast_skill [PANEL ...]

Each panel has the same preset, with five US macro series and their signs. Forecasts are one year
ahead, from each year's end. The data are read from ../shared, whose README credits them.
"""

import sys
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import creditcycle as cc

SHARED = Path(__file__).parents[2] / "shared"
SIGNS = {"unemployment": 1, "spread": 1, "gdp": -1, "house_prices": -1, "property_prices": -1}
PRESET = {"preset": "auto", "macro": {"signs": SIGNS}}


class Case(NamedTuple):
    file: str
    first: int  # the years at whose ends forecasts are made
    last: int
    by: str = "all"
    groups: tuple[str, ...] = ()  # those scored; by default, all
    options: tuple[tuple[str, Any], ...] = (("frequency", "quarterly"),)

    def panel(self) -> cc.Panel:
        files = {"defaults": SHARED / self.file, "macro": SHARED / "panels" / "macro.csv"}
        return cc.read_panel(files, dict(self.options))


_ANNUALISED = (("frequency", "quarterly"), ("defaults", {"annualised": True}))
CASES = {
    "banks": Case("cases/us_banks/defaults.csv", 2000, 2017),
    "charge_offs": Case("panels/charge_offs.csv", 2000, 2021, "loan_type", options=_ANNUALISED),
    "sp_rates": Case(
        "panels/sp_rates.csv",
        1995,
        2023,
        "rating",
        ("BB", "B", "CCC/C"),
        (("frequency", "annual"),),
    ),
    "bankruptcies": Case("panels/bankruptcies.csv", 2012, 2023, "state"),
}


def forecasts(case: Case, first: int, last: int, years: int, **options: Any) -> pd.DataFrame:
    """Of the groups that are scored, by the model and by the built-in benchmarks."""
    panel = case.panel()
    year = panel.frequency.per_year
    origins = [f"{each}-Q4" if year == 4 else str(each) for each in (first, last)]
    result = cc.backtest(
        panel,
        specs={"auto": PRESET},
        origins={"from": origins[0], "to": origins[1]},
        horizon=years * year,
        by=[] if case.by == "all" else [case.by],
        **options,
    )
    rows = result.details["forecasts"]
    rows = rows[(rows["by"] == case.by) & rows["realised"].notna()]
    return rows[rows["group"].isin(case.groups)] if case.groups else rows


def skill(case: Case) -> dict[str, float]:
    rows = forecasts(case, case.first, case.last, 1)
    ours, naive = (rows[rows["model"] == name] for name in ("auto", "last_rate"))
    assert len(ours) == len(naive), "a fit failed"
    error = (naive["forecast"] - naive["realised"]).abs().sum()
    return {
        "forecasts": len(ours),
        "error": (ours["median"] - ours["realised"]).abs().sum() / error,
        "error of the mean": (ours["forecast"] - ours["realised"]).abs().sum() / error,
        "coverage": ours["covered"].mean(),
        "above": (ours["realised"] > ours["upper"]).mean(),
        "below": (ours["realised"] < ours["lower"]).mean(),
        "over 99%": (ours["pit"] > 0.99).mean(),
    }


def replay() -> pd.DataFrame:
    """Fitted to 2007, and given the real macros of the next three years."""
    cases = CASES["banks"], CASES["charge_offs"]
    rows = pd.concat(forecasts(case, 2007, 2007, 3, conditional=True) for case in cases)
    columns = ["group", "forecast", "median", "lower", "upper", "realised", "pit", "covered"]
    return rows.loc[rows["model"] == "auto", columns]


def main(names: list[str]) -> None:
    table = pd.DataFrame({name: skill(CASES[name]) for name in names if name in CASES}).T
    if len(table):
        print(table.round(3).to_string())
        print(f"Error: geometric mean {np.exp(np.log(table['error']).mean()):.3f} (must be 0.80),")
        print(f"  worst {table['error'].max():.3f} (must be 1.05)")
        print(f"Coverage: mean {table['coverage'].mean():.1%} (must be 84 to 95%)")
    if "replay" in names:
        rows = replay()
        print(rows.round(4).to_string(index=False))
        ratio = np.exp(np.log(rows["forecast"] / rows["realised"]).mean())
        print(f"Replay: {rows['covered'].sum()} of {len(rows)} inside the band (must be 3);")
        print(f"  mean over outcome {ratio:.2f} (must be 0.6 to 1.6)")


if __name__ == "__main__":
    main(sys.argv[1:] or [*CASES, "replay"])
