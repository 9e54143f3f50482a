"""The table of docs/methods/bank-failures.md: one-year forecasts of the US bank failure rate.

python -m benchmarks.backtest_us_banks
"""

from typing import Any

from creditcycle import backtest
from tests.cases import case_panel

ENGINES = ("score_driven", "state_space")
PAPERS = ("gdp", "unemployment", "spread")
PROPERTY = ("unemployment", "house_prices", "property_prices")
HOUSING = ("gdp", "unemployment", "house_prices")


def covariates(*terms: str, **macro: Any) -> dict[str, Any]:
    own = {"blocks": ["defaults"], "defaults": {"terms": ["intercept", *terms, "frailty"]}}
    return own | ({"macro": macro} if macro else {})


MACROS = {
    "none": covariates(),
    "none, with LGDs": {"blocks": ["defaults", "lgd"]},
    "paper's three": covariates(*PAPERS),
    "paper's three, lagged": covariates(*(f"lag({name}, 4)" for name in PAPERS)),
    "property three, lagged": covariates(*(f"lag({name}, 4)" for name in PROPERTY)),
    "housing three, lagged": covariates(*(f"lag({name}, 4)" for name in HOUSING)),
    "two components, lagged": covariates("lag(pc, 4)", components=2),
    "two factors, with LGDs": {
        "factors": {"macro": 2},
        "macro": {"anchors": ["unemployment", "house_prices"]},
    },
}


def specs() -> dict[str, dict[str, Any]]:
    """By their cells of the table. Without any factor, the engines are one model."""
    found = {}
    for macros, spec in MACROS.items():
        for frailty in (0, 1):
            factors = spec.get("factors", {}) | {"frailty": frailty}
            for engine in ENGINES if any(factors.values()) else ("either",):
                name = f"{macros} | {'yes' if frailty else 'no'} | {engine.replace('_', '-')}"
                own = engine if engine in ENGINES else ENGINES[0]
                found[name] = spec | {"engine": own, "factors": factors}
    return found


def main() -> None:
    result = backtest(
        case_panel("us_banks"),
        specs=specs(),
        origins={"from": "2000-Q4", "to": "2017-Q4", "step": 4},
        horizon=4,
        benchmark="last_rate",
        paths=100_000,
    )
    rows = result.rows.set_index("model")
    forecasts = result.details["forecasts"]
    rough = set(forecasts["model"][forecasts["log_score_se"] > 0.3])
    print("| Macros | Frailty | Engine | MAE | RMSE | Log score | Coverage | p | Gain |")
    print("|---|---|---|---|---|---|---|---|---|")
    for name, row in rows.iterrows():
        cells, gain = f"`{name}` | |", ""
        if " | " in name:
            cells, (macros, frailty, engine) = name, name.split(" | ")
            without = [f"{macros} | no | {each}" for each in (engine, "either")]
            if frailty == "yes":
                gain = f"{1 - row.mae / rows['mae'].reindex(without).dropna().iloc[0]:.0%}"
        p_value = "" if name == "last_rate" else f"{row.dm_p_value:.2f}"
        log_score = f"{row.log_score:.1f}{'†' * (name in rough)}"
        print(
            f"| {cells} | {1e4 * row.mae:.1f} | {1e4 * row.rmse:.1f} | {log_score} "
            f"| {row.coverage:.0%} | {p_value} | {gain} |"
        )
    print(f"\nThe largest standard error of an MAE is {1e4 * rows['mae_se'].max():.2f} bp.")
    for warning in result.warnings:
        if warning.code in ("fit_failed", "fit_not_converged"):
            print(warning.message)


if __name__ == "__main__":
    main()
