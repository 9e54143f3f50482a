"""The time of an update and the next forecast on the 51 states. Run as a script, it prints that of
a plain state-space model, so that an earlier release can be the baseline."""

import time
from collections.abc import Callable
from pathlib import Path

import creditcycle as cc

PANELS = Path(__file__).parents[2] / "shared" / "panels"
PLAIN = {
    "engine": "state_space",
    "factors": {"frailty": 1},
    "defaults": {"terms": ["state", "frailty", "lag(unemployment, 4)", "lag(house_prices, 4)"]},
}


def timer(spec: dict) -> Callable[[], float]:
    """The next quarter's rows arrive, and a year is forecast. It gives the best of five times."""
    files = {"defaults": PANELS / "bankruptcies.csv", "macro": PANELS / "macro.csv"}
    panel = cc.read_panel(files, {"frequency": "quarterly"})
    model = cc.fit(panel, spec | {"sample": {"to": "2023-Q3"}})
    tables = {name: panel.table(name) for name in panel.tables}
    news = {name: rows[rows["period"] == "2023-Q4"] for name, rows in tables.items()}

    def once() -> float:
        started = time.perf_counter()
        cc.forecast(model.update(news), horizons=[4])
        return time.perf_counter() - started

    once()
    return lambda: min(once() for _ in range(5))


if __name__ == "__main__":
    print(timer(PLAIN)())
