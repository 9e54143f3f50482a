"""The tables of docs/methods/bank-failures.md: the Federal Reserve's 2024 scenarios
and a replay of 2008 to 2011. The argument is that case's folder: ../shared/cases/us_banks.
"""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import creditcycle as cc

ENGINES = ("score_driven", "state_space")
LAGS = {
    "property": ("unemployment", "house_prices", "property_prices"),
    "spread": ("unemployment", "house_prices", "spread"),
}
LAST_DEFAULTS, EVE, END = "2019-Q1", "2007-Q4", "2011-Q4"


def lagged_spec(engine: str, lags: str, to: str) -> dict:
    terms = ["intercept", "frailty1", *(f"lag({series}, 4)" for series in LAGS[lags])]
    factors = {"frailty": 1}
    return {
        "engine": engine,
        "factors": factors,
        "sample": {"to": to},
        "defaults": {"terms": terms},
    }


def scenarios(folder: Path, panel: cc.Panel) -> pd.DataFrame:
    """Three-year PDs in basis points, from the end of 2023."""
    specs = {(e, lags): lagged_spec(e, lags, LAST_DEFAULTS) for lags in LAGS for e in ENGINES}
    specs["score_driven", "none"] = json.loads((folder / "spec.json").read_text())
    macro, rows = panel.table("macro"), []
    for (engine, lags), spec in specs.items():
        model = cc.fit(panel, spec).update({"macro": macro[macro["period"] > LAST_DEFAULTS]})
        row = {"engine": engine, "lags": lags}
        for name in ("baseline", "severely_adverse"):
            answer = cc.forecast(model, horizons=[12], scenario=folder / f"scenario_{name}.csv")
            row[name] = "{:.0f} ({:.0f} to {:.0f})".format(
                *1e4 * answer.rows.loc[0, ["pd", "pd_lower", "pd_upper"]]
            )
        is_weak = "scenario_weak_response" in {warning.code for warning in answer.warnings}
        rows.append(row | {"lgd": round(answer.rows["lgd"][0], 2), "weak": is_weak})
    return pd.DataFrame(rows)


def replay(panel: cc.Panel) -> pd.DataFrame:
    """Failures of 2008 to 2011 among the banks of early 2008, given the real macros."""
    macro, counts = (
        table[(table["period"] > EVE) & (table["period"] <= END)]
        for table in map(panel.table, ("macro", "defaults"))
    )
    banks = int(counts["exposures"].iloc[0])
    # Banks also leave by merger, so the real quarterly rates are applied to the same cohort.
    real = round(banks * (1 - np.prod(1 - counts["defaults"] / counts["exposures"])))
    book, rows = [{"ead": 1, "lgd": 1, "count": banks}], []
    for to in (EVE, LAST_DEFAULTS):
        for lags in LAGS:
            for engine in ENGINES:
                model = cc.fit(panel, lagged_spec(engine, lags, to))
                known = model.parameters.set_index("name")["estimate"].to_dict()
                if to != EVE:
                    model = cc.fit(panel, lagged_spec(engine, lags, EVE) | {"fixed": known})
                losses = cc.simulate_losses(
                    model, book, horizons=[16], scenario=macro, paths=20_000
                )
                failures = losses.details["draws"]["loss_16"]
                low, median, high = failures.quantile([0.05, 0.5, 0.95])
                row = {"fitted_to": to, "engine": engine, "lags": lags, "median": round(median)}
                row |= {"central_90": f"{low:.0f} to {high:.0f}", "real": real}
                rows.append(row | {"paths_as_bad": f"{np.mean(failures >= real):.1%}"})
    return pd.DataFrame(rows)


def main() -> None:
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else "../shared/cases/us_banks")
    if not folder.exists():
        print(f"skipped: {folder} is other people's data and is not here")
        return
    files = {table: folder / f"{table}.csv" for table in ("macro", "defaults", "lgd")}
    panel = cc.read_panel(files, {"frequency": "quarterly"})
    for table in (scenarios(folder, panel), replay(panel)):
        print(table.to_string(index=False), end="\n\n")


if __name__ == "__main__":
    main()
