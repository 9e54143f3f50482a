"""A backtest of the recommended model, against its fits made one by one from cold.

python -m benchmarks.warm_backtest [PANEL ...]
"""

import sys
import time
from collections.abc import Callable
from typing import TypeVar

import numpy as np

import creditcycle as cc
from benchmarks.forecast_skill import CASES, PRESET, SHARED
from benchmarks.harness import compare, note, threads

Answer = TypeVar("Answer")
_ORIGINS = 12  # the latest
_TURNS = 3


def timed(work: Callable[[], Answer]) -> tuple[float, Answer]:
    started = time.perf_counter()
    answer = work()
    return time.perf_counter() - started, answer


def forecasts(panel: cc.Panel, first: str, last: str) -> np.ndarray:
    origins, year = {"from": first, "to": last}, panel.frequency.per_year
    result = cc.backtest(panel, specs={"auto": PRESET}, origins=origins, horizon=year)
    rows = result.details["forecasts"].query("model == 'auto' and by == 'all'")
    return rows["forecast"].to_numpy()


def measure(name: str, panel: cc.Panel, origins: list[str]) -> None:
    specs = [PRESET | {"sample": {"to": origin}} for origin in origins]
    forecasts(panel, origins[0], origins[0])  # so that no side pays for the imports
    apart, cold = timed(lambda: np.hstack([forecasts(panel, o, o) for o in origins]))
    for count in (1, 2):
        turns = []
        with threads(count):
            # In turns, so that a change in the machine's speed reaches both.
            for _ in range(_TURNS):
                seconds, warm = timed(lambda: forecasts(panel, origins[0], origins[-1]))
                turns.append((seconds, timed(lambda: [cc.fit(panel, each) for each in specs])[0]))
        ours, fits = np.median(turns, axis=0)
        work = f"Recommended backtest of {name}, on {'two cores' if count > 1 else 'one core'}"
        compare(work, ours, "its fits from cold", fits, 2, 5)
    note("those fits with their forecasts and scores", f"{apart / ours:.2f}× the backtest")
    gap = np.sqrt(np.mean((warm / cold - 1) ** 2))
    note("how far its forecasts lie from theirs", f"{gap:.1%}, root mean square")


def main() -> None:
    for name in sys.argv[1:] or ("banks", "charge_offs", "sp_rates"):
        case = CASES[name]
        if not (SHARED / case.file).exists():
            note(f"A backtest of {name}", "not measured, as ../shared is absent")
            continue
        panel, years = case.panel(), range(case.last + 1 - _ORIGINS, case.last + 1)
        end = "-Q4" if panel.frequency.per_year == 4 else ""
        measure(name, panel, [f"{year}{end}" for year in years])


if __name__ == "__main__":
    main()
