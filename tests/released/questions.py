"""The seeded questions. A release keeps its own copy, so these may change for the next one."""

import json
from functools import cache

import pandas as pd

import creditcycle as cc
from tests.released.internals import CASES

ENGINES = ("score_driven", "state_space")
LOANS = [
    {"id": "a", "rating": "BB", "ead": 1e6, "count": 25, "segment": "large"},
    {"id": "b", "rating": "B", "ead": 5e5, "count": 60, "segment": "small"},
    {"id": "c", "rating": "CCC", "ead": 2e5, "count": 10, "segment": "small"},
]
OWN_PDS = [
    {"id": "a", "rating": "BB", "pd": 0.02, "ead": 1e6, "lgd": 0.4, "obligor": "x", "maturity": 9},
    {"id": "b", "rating": "BB", "pd": 0.02, "ead": 3e5, "obligor": "x"},
    {"id": "c", "pd": 0.07, "ead": 5e5, "count": 40},
]
STAGED = [
    {"id": str(n), "rating": "B", "ead": 1e3, "maturity": 30, "effective_rate": 0.05, "stage": n}
    for n in (1, 2, 3)
]
SLUMP = [{"period": f"2010-{month:02}", "ip": -2.0, "spread": 2.5} for month in range(3, 9)]


def case_json(case, name):
    return json.loads((CASES / case / f"{name}.json").read_text())


def case_tables(case, since=None):
    names = ("macro", "transitions", "defaults", "lgd", "edf")
    files = {name: path for name in names if (path := CASES / case / f"{name}.csv").exists()}
    if since is None:
        return files
    frames = {name: pd.read_csv(path) for name, path in files.items()}
    return {name: frame[frame["period"] >= since] for name, frame in frames.items()}


@cache
def case_panel(case, since=None):
    return cc.read_panel(case_tables(case, since), case_json(case, "options"))


def models():
    """Name to the panel, as a case and a first period, and the spec."""

    def fixed(case, spec="spec_fixed", since=None):
        return {"panel": [case, since], "spec": case_json(case, spec)}

    chosen = {"frailty": fixed("frailty"), "systemic": fixed("systemic")}
    for engine, spec in zip(ENGINES, ("spec_fixed", "spec_state_space_fixed"), strict=True):
        chosen[engine] = fixed("migration", spec)
        chosen[f"short_{engine}"] = fixed("migration", spec, "2007-01")
        chosen[f"estimated_{engine}"] = {
            "panel": ["systemic", None],
            "spec": {
                "engine": engine,
                "factors": {"frailty": 1},
                "blocks": ["defaults"],
                "defaults": {"terms": ["intercept", "sector=fin", "frailty1"]},
            },
        }
    return chosen


def questions():
    """Name to the model, the function, its further arguments and its options."""
    asked = {}

    def add(model, function, *arguments, title=None, **options):
        asked[f"{model} {title or function}"] = [model, function, arguments, options]

    for model in models():
        add(model, "fit")
    for model in ENGINES:
        few = {"paths": 4000, "seed": 7}
        add(model, "forecast", horizons=[1, 12, 36], **few)
        add(model, "forecast", title="stressed forecast", scenario=SLUMP, **few)
        add(model, "transition_matrix", **few)
        add(model, "scores", exposures=LOANS, explain=True, **few)
        add(model, "scores", title="scores of own PDs", exposures=OWN_PDS, **few)
        add(model, "expected_credit_loss", exposures=STAGED, **few)
        losses = {"horizons": [12, 24], "levels": [0.9, 0.99], **few}
        add(model, "simulate_losses", LOANS, title="losses", **losses)
        add(model, "simulate_losses", LOANS, title="stressed losses", scenario=SLUMP, **losses)
        add(model, "simulate_losses", OWN_PDS, title="losses of own PDs", **losses)
        add(model, "impulse_responses", LOANS, horizon=6, paths=1000, seed=7)
        add(model, "indicators")
        add(model, "signal_sources")
        add(model, "asset_correlations")
        add(model, "check_scenario", SLUMP)
        add(f"short_{model}", "forecast", **few)
        add(f"short_{model}", "simulate_losses", LOANS, title="losses", **losses)
        add(f"short_{model}", "diagnostics", seed=7)
        add(f"short_{model}", "backtest", origins={"from": "2009-06"}, horizon=3, **few)
    add("score_driven", "simulate_losses", LOANS, title="driving", drives_factors=True, **losses)
    add("frailty", "forecast", where={"industry": "fin", "age": "0-3"}, **few)
    add("frailty", "covariate_forecast", horizon=4, **few)
    add("systemic", "forecast", **few)
    add("systemic", "indicators", where={"sector": "fin"})
    add("systemic", "joint_failure", where={"sector": "fin", "region": "US"}, **few)
    return asked


def fit(described, seed=None):
    """With `seed`, the draws of the importance sampler are others."""
    spec = described["spec"]
    if seed is not None and spec["engine"] == "state_space":
        spec = spec | {"estimation": {"seed": seed}}
    return cc.fit(case_panel(*described["panel"]), spec)


def ask(model, function, arguments, options):
    if function == "fit":
        return model
    if function == "backtest":
        return cc.backtest(model.panel, **{"specs": {"model": model.spec}} | options)
    return getattr(cc, function)(model, *arguments, **options)


def ask_all(described, asked, seed=None):
    """With `seed`, it takes the place of every seed."""
    fitted = {name: fit(each, seed) for name, each in described.items()}
    for name, (model, function, arguments, options) in asked.items():
        reseeded = {"seed": seed} if seed is not None and "seed" in options else {}
        yield name, ask(fitted[model], function, arguments, options | reseeded)
