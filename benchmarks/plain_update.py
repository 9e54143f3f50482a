"""The time of an update and the next forecast on the 51 states. Run as a script, it prints that of
a plain state-space model, so that an earlier release can be the baseline."""

import time
from pathlib import Path

import creditcycle as cc

PANELS = Path(__file__).parents[2] / "shared" / "panels"
PLAIN = {
    "engine": "state_space",
    "factors": {"frailty": 1},
    "defaults": {"terms": ["state", "frailty", "lag(unemployment, 4)", "lag(house_prices, 4)"]},
}


def update_and_forecast(spec: dict) -> float:
    """The next quarter's rows arrive, and a year is forecast. The best of five, in seconds."""
    files = {"defaults": PANELS / "bankruptcies.csv", "macro": PANELS / "macro.csv"}
    panel = cc.read_panel(files, {"frequency": "quarterly"})
    model, times = cc.fit(panel, spec | {"sample": {"to": "2023-Q3"}}), []
    tables = {name: panel.table(name) for name in panel.tables}
    news = {name: rows[rows["period"] == "2023-Q4"] for name, rows in tables.items()}
    for _ in range(6):
        started = time.perf_counter()
        cc.forecast(model.update(news), horizons=[4])
        times.append(time.perf_counter() - started)
    return min(times[1:])


if __name__ == "__main__":
    print(update_and_forecast(PLAIN))
