"""What the recommended model costs, in multiples of a plain state-space model."""

from functools import partial

import creditcycle as cc
from benchmarks.forecast_skill import CASES, PRESET, SHARED
from benchmarks.harness import best_seconds, compare, note
from benchmarks.state_space import fit_case

_LAST_BUT_ONE = {"to": "2023-Q3"}
_PLAIN = {
    "engine": "state_space",
    "factors": {"frailty": 1},
    "defaults": {"terms": ["state", "frailty", "lag(unemployment, 4)", "lag(house_prices, 4)"]},
}


def update_and_forecast(model: cc.Model) -> None:
    """The next quarter's rows arrive, and a year is forecast."""
    tables = {name: model.panel.table(name) for name in model.panel.tables}
    news = {name: rows[rows["period"] == "2023-Q4"] for name, rows in tables.items()}
    cc.forecast(model.update(news), horizons=[4])


def main() -> None:
    if not (SHARED / CASES["bankruptcies"].file).exists():
        note("The recommended model", "not measured, as ../shared is absent")
        return
    states = CASES["bankruptcies"].panel()
    ours = best_seconds(partial(cc.fit, states, PRESET), 2)
    plain = best_seconds(partial(fit_case, "frailty"))
    compare("Recommended fit of 51 states", ours, "plain fit of frailty", plain, 1 / 25, 1 / 5)
    ours, plain = (
        best_seconds(partial(update_and_forecast, cc.fit(states, spec | {"sample": _LAST_BUT_ONE})))
        for spec in (PRESET, _PLAIN)
    )
    compare("Its update and next forecast", ours, "a plain model's", plain, 1 / 5, 1 / 1.5)


if __name__ == "__main__":
    main()
