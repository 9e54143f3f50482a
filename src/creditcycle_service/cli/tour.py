"""The demo's steps: the main job through the client, and what it found."""

from pathlib import Path
from typing import Any

import typer

from creditcycle import simulated
from creditcycle_client import Answer, Client
from creditcycle_service.cli.formatters import choices, other_warnings
from creditcycle_service.cli.output import print_table, say, warn

_SIGNS = {
    "ip": -1,
    "unemployment": 1,
    "gdp": -1,
    "spread": 1,
    "equity_return": -1,
    "equity_volatility": 1,
}
SPECS: dict[str, dict[str, Any]] = {
    "recommended": {"preset": "auto", "macro": {"signs": _SIGNS}},
    # The paper's own model, whose macro factors give the macro series' impulse responses.
    "score-driven": {
        "engine": "score_driven",
        "factors": {"macro": 4, "frailty": 1},
        "macro": {"anchors": ["ip", "unemployment", "spread", "equity_return"]},
    },
}
_YEAR, _LEVEL = 12, 0.99
_LOSSES: dict[str, Any] = {
    "horizons": [_YEAR, 3 * _YEAR],
    "levels": [0.95, _LEVEL],
    "paths": 20_000,
}
_FEW = 2048  # paths, where the answer is a mean
_RUINOUS = 50e6  # a loss in one year
_TAPES = {
    "portfolio-last-month.csv": "Simulated loans, last month",
    "portfolio.csv": "Simulated loans",
}
_ALERTS: dict[str, dict[str, Any]] = {
    "Crisis": {"figure": "sri", "above": 0.8},
    "Weak borrowers": {"figure": "pd", "where": {"rating": "B"}, "above": 0.05},
}
# A small spec, since the recommended model would take seconds at each origin.
_BACKTESTED = {"engine": "score_driven", "blocks": ["transitions"], "factors": {"frailty": 1}}
_BACKTEST: dict[str, Any] = {
    "origins": {"from": "2016-12"},
    "horizon": _YEAR,
    "benchmark": "last_rate",
    "paths": _FEW,
}


def run(client: Client, folder: Path) -> str:
    """Do whatever an earlier demo has not. Returns the alias of the model to show first."""
    _step("The data are SIMULATED, from Table 2 of Creal, Schwaab, Koopman and Lucas (2012)")
    say("Thirty years of six macro series, the ratings of 2,335 firms, and their defaults' LGDs.")
    aliases = {row["name"] for row in client.list("aliases")["rows"]}
    if missing := [name for name in SPECS if _alias(name) not in aliases]:
        _prepare(client, folder, missing)
    models = {name: client.model(_alias(name)) for name in SPECS}
    _describe(client, models)
    return _alias("recommended")


def _prepare(client: Client, folder: Path, names: list[str]) -> None:
    history, latest = _write_samples(folder)
    panel = client.upload(
        history, name="Simulated firms", frequency="monthly", ratings=simulated.RATINGS
    )
    earlier_loans, loans = (
        client.upload_portfolio(folder / file, name=name, amount_unit="USD")
        for file, name in _TAPES.items()
    )
    say(f"Fitting on data to {panel['last_period']}, then adding one more month...")
    fits = {n: client.fit(panel, SPECS[n], name=f"Simulated, {n}") for n in reversed(names)}
    models = {name: job.wait() for name, job in fits.items()}
    say("Simulating losses, provisions and impulse responses, and backtesting...")
    jobs = [client.backtest(panel, {"one frailty factor": _BACKTESTED}, **_BACKTEST)]
    for model in models.values():
        for name, alert in _ALERTS.items():
            client.create_alert(model, name=name, **alert)
        earlier = client.provision_run(model, earlier_loans, name="Last month", paths=_FEW).wait()
        client.update(model, latest)
        worst = max(client.indicators(model)["rows"], key=lambda row: row["sri"])["period"]
        jobs += [
            client.simulate(model, loans, name="Baseline", **_LOSSES),
            client.simulate(
                model, loans, name=f"As in {worst}", start={"period": worst}, **_LOSSES
            ),
            client.reverse_stress_test(model, loans, loss=_RUINOUS, paths=2 * _FEW),
            client.impulse_responses(model, loans, horizon=3 * _YEAR, paths=4096),
            client.provision_run(model, loans, name="This month", previous=earlier, paths=_FEW),
        ]
    for job in jobs:
        job.wait()
    # Last, so that a demo that was interrupted starts over.
    for name, model in models.items():
        client.set_alias(_alias(name), model)


def _write_samples(folder: Path) -> tuple[dict[str, Path], dict[str, Path]]:
    """The files of all months but the last, and those of the last."""
    tables = simulated.sample_tables()
    last, history, latest = tables["macro"]["period"].max(), {}, {}
    for name, rows in tables.items():
        history[name], latest[name] = folder / f"{name}.csv", folder / f"{name}-{last}.csv"
        rows[rows["period"] < last].to_csv(history[name], index=False)
        rows[rows["period"] == last].to_csv(latest[name], index=False)
    for file, tape in zip(_TAPES, simulated.sample_tapes(), strict=True):
        tape.to_csv(folder / file, index=False)
    return history, latest


def _describe(client: Client, models: dict[str, Answer]) -> None:
    _step("What the recommended model chose")
    say(*choices(models["recommended"]))

    _step("The recommended model, and the paper's beside it")
    fit = ("free_parameters", "converged")
    print_table([{"alias": _alias(n)} | {k: m["fit"][k] for k in fit} for n, m in models.items()])
    for model in models.values():
        warn(other_warnings(model))

    _step("Where the cycle stands")
    now = {name: client.indicators(model)["rows"][-1] for name, model in models.items()}
    shown = ("period", "sri", "regime", "annual_failure_rate", "warning")
    print_table([{"model": name} | {k: row[k] for k in shown} for name, row in now.items()])

    _step("One-year default probabilities")
    forecasts = {n: client.forecast(m, horizons=[_YEAR])["rows"] for n, m in models.items()}
    print_table(
        [
            {"model": name} | {row["cell"]["rating"]: row["pd"] for row in rows}
            for name, rows in forecasts.items()
        ]
    )

    _step(f"One-year losses on the sample portfolio, with the tail at {_LEVEL:.0%}")
    print_table([{"model": n} | row for n, m in models.items() for row in _losses(client, m)])


def _losses(client: Client, model: Answer) -> list[dict[str, Any]]:
    """Of the demo's own two simulations, which are the model's first."""
    jobs = client.list("jobs", model=model.id, kind="loss-simulation", status="succeeded")["rows"]
    measures = ("mean", "value_at_risk", "expected_shortfall")
    return [
        {"run": result["name"]} | {name: row[name] for name in measures}
        for result in (client.job(job["id"]).wait() for job in jobs[::-1][:2])
        for row in result["rows"]
        if (row["horizon"], row["level"]) == (_YEAR, _LEVEL)
    ]


def _alias(name: str) -> str:
    return f"demo-{name}"


def _step(title: str) -> None:
    typer.secho(f"\n{title}", bold=True)
