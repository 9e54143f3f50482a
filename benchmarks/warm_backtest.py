"""A backtest of the recommended model, against its origins one by one, each fitted from cold.

python -m benchmarks.warm_backtest [PANEL ...]
"""

import sys
import time

import numpy as np
import pandas as pd

import creditcycle as cc
from benchmarks.forecast_skill import CASES, PRESET, SHARED
from benchmarks.harness import compare, note, threads

_ORIGINS = 8  # the latest


def timed(panel: cc.Panel, spans: list[tuple[int, int]]) -> tuple[float, pd.Series]:
    """The seconds of CPU for a backtest over each span of years, and their forecasts."""
    year, started, found = panel.frequency.per_year, time.process_time(), []
    for span in spans:
        first, last = (f"{each}-Q4" if year == 4 else str(each) for each in span)
        origins = {"from": first, "to": last}
        result = cc.backtest(panel, specs={"auto": PRESET}, origins=origins, horizon=year)
        found.append(result.details["forecasts"].query("model == 'auto' and by == 'all'"))
    return time.process_time() - started, pd.concat(found, ignore_index=True)["forecast"]


def main() -> None:
    for name in sys.argv[1:] or ("banks", "charge_offs", "sp_rates"):
        case = CASES[name]
        if not (SHARED / case.file).exists():
            note(f"A backtest of {name}", "not measured, as ../shared is absent")
            continue
        panel, years = case.panel(), range(case.last + 1 - _ORIGINS, case.last + 1)
        with threads(1):
            ours, warm = timed(panel, [(years[0], years[-1])])
            theirs, cold = timed(panel, [(year, year) for year in years])
        compare(f"Recommended backtest of {name}, CPU", ours, "origin by origin", theirs, 2, 5)
        gap = np.sqrt(np.mean((warm / cold - 1) ** 2))
        note("How far its forecasts lie from theirs", f"{gap:.1%}, root mean square")


if __name__ == "__main__":
    main()
