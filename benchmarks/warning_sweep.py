"""Whether every implausible answer has a warning above `info`, and good fits have none.

    python -m benchmarks.warning_sweep [SHARED [REAL FITS [SIMULATED FITS]]]

It fits seeded cuts of the real panels in ../shared, and then simulated panels that the model is
right for. What is implausible is judged here from the tables alone, not by the library's checks.
"""

import sys
from collections import Counter
from collections.abc import Iterator
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit
from scipy.stats import binom

import creditcycle as cc
from benchmarks.harness import note

FIRMS, LEVEL = 100_000, 0.999
FRAILTY = {"factors": {"frailty": 1}}
SPECS: dict[str, dict[str, Any]] = {
    "score_driven": {**FRAILTY, "estimation": {"starts": 2}},
    "state_space": {**FRAILTY, "engine": "state_space", "estimation": {"method": "laplace"}},
    "preset": {"preset": "auto"},
}
SHARES = [0.38, 0.38, 0.24]  # of the specs: the preset takes the longest
# Moody's is left out: it has no grade for default.
SOVEREIGNS = list(product(("S&P", "Fitch"), ("annual", "quarterly", "monthly")))
SOURCES = [*SOVEREIGNS, *[(name, "") for name in ("sp_defaults", "us_banks", "sp_rates")] * 2]


@cache
def real_panel(shared: Path, source: str, frequency: str) -> cc.Panel:
    if frequency:
        history = {"agency": source, "where": {"Currency": "Foreign"}}
        options = {"frequency": frequency, "ratings": ["IG", "BB", "B", "CCC"], "history": history}
        return cc.read_panel({"ratings": shared / "data/sovereign_Rating_Data.xlsx"}, options)
    if source == "sp_rates":
        scale = ["AAA", "AA", "A", "BBB", "BB", "B", "CCC/C"]
        return cc.read_panel({"defaults": shared / "panels/sp_rates.csv"}, {"ratings": scale})
    case = shared / "cases" / source
    tables = {name: case / f"{name}.csv" for name in ("defaults", "lgd")}
    scale = {"ratings": ["A", "BBB", "BB", "B", "CCC"]} if source == "sp_defaults" else {}
    return cc.read_panel({name: path for name, path in tables.items() if path.exists()}, scale)


def real_cut(shared: Path, rng: np.random.Generator) -> tuple[str, cc.Panel, dict[str, Any]]:
    """At least ten whole years, from 1981 on."""
    source, frequency = SOURCES[rng.integers(len(SOURCES))]
    panel, engine = real_panel(shared, source, frequency), rng.choice(list(SPECS), p=SHARES)
    periods = pd.Series(panel.table("defaults")["period"].unique())
    years = periods.str[:4].astype(int)
    first = rng.integers(max(years.min(), 1981), years.max() - 9)
    last = rng.integers(first + 9, years.max() + 1)
    kept = periods[years.between(first, last)]
    sample = {"from": kept.iloc[0], "to": kept.iloc[-1]}
    name = f"{source} {frequency} {first}-{last} {engine}"
    return name, panel, SPECS[engine] | {"sample": sample}


def simulated(rng: np.random.Generator) -> tuple[str, cc.Panel, dict[str, Any]]:
    """Three ratings on one factor, which follows the engine's own law. A score-driven panel is
    quarterly, since one period ahead that model rightly warns that it has no systematic risk."""
    engine = rng.choice(list(SPECS), p=SHARES)
    year = 4 if engine == "score_driven" else rng.choice([1, 4])
    count, firms = year * rng.integers(20, 36), np.array([2000, 1000, 300])
    persistence, loading = rng.uniform(0.4, 0.8) ** (1 / year), rng.uniform(0.3, 0.7)
    base, factor, rows = logit(np.array([0.003, 0.02, 0.1]) / year), rng.standard_normal(), []
    factor *= engine != "score_driven"
    for t in range(count):
        pds = expit(base + loading * factor)
        defaults = rng.binomial(firms, pds)
        label = f"{1980 + t // year}" + f"-Q{t % 4 + 1}" * int(year > 1)
        rows += zip([label] * 3, "ABC", firms, defaults, strict=True)
        score = (defaults - firms * pds).sum() / np.sqrt(firms @ (pds * (1 - pds)))
        shock = score if engine == "score_driven" else rng.standard_normal()
        factor = persistence * factor + np.sqrt(1 - persistence**2) * shock
    table = pd.DataFrame(rows, columns=["period", "rating", "exposures", "defaults"])
    panel = cc.read_panel({"defaults": table}, {"ratings": list("ABC")})
    return f"simulated {count // year} years of {year} {engine}", panel, SPECS[engine]


def within(model: cc.Model, table: str) -> pd.DataFrame:
    rows, sample = model.panel.table(table), model.spec.sample
    rows = rows[rows["period"].between(sample.first, sample.to)]
    return rows.assign(year=rows["period"].str[:4])


def implausible_pds(model: cc.Model, forecast: pd.DataFrame) -> Iterator[str]:
    """At 0 or 1; over 1.5 times the worst calendar year with two more defaults; under a 200th of
    the mean; or a quarter higher than the next worse rating's."""
    rows, year = within(model, "defaults"), model.panel.frequency.per_year
    if "rate" in rows:  # as if of a thousand firms
        rows = rows.assign(exposures=1000, defaults=1000 * rows["rate"])
    pds = forecast["pd"].to_numpy()
    for rating, value in zip(forecast.get("cell.rating", [None]), pds, strict=True):
        own = rows if rating is None else rows[rows["rating"] == rating]
        years = own.groupby("year")[["defaults", "exposures"]].sum().query("exposures > 0")
        if not 1e-8 < value < 0.999:
            yield "PD at 0 or 1"
        elif len(years):
            worst = (year * years["defaults"] / years["exposures"]).max()
            if value > 1.5 * (worst + 2 * year / years["exposures"].mean()):
                yield "PD too high"
            if value < year * years["defaults"].sum() / years["exposures"].sum() / 200:
                yield "PD too low"
    if (pds[:-1] > 1.25 * pds[1:]).any():
        yield "ratings out of order"


def implausible_lgds(model: cc.Model, forecast: pd.DataFrame) -> Iterator[str]:
    """Over 0.1 outside the range of the yearly means."""
    if forecast["lgd"].notna().any():
        rows = within(model, "lgd")
        means = rows["lgd"].clip(0, 1).groupby(rows["year"]).mean()
        if not forecast["lgd"].between(means.min() - 0.1, means.max() + 0.1).all():
            yield "LGD outside its history"


def implausible_tail(losses: pd.DataFrame) -> Iterator[str]:
    """Within 5% of the quantile of independent defaults at the same mean."""
    (row,) = losses.itertuples()
    if row.value_at_risk <= 1.05 * binom.ppf(LEVEL, FIRMS, row.mean / FIRMS):
        yield "tail of independent defaults"


def grave(answer: cc.Result | cc.Model) -> set[str]:
    return {each.code for each in answer.warnings if each.severity != "info"}


def judged(model: cc.Model) -> list[tuple[set[str], set[str]]]:
    """For a forecast, and for the loss on loans of the second worst rating: what is implausible,
    and the codes of the warnings above `info`."""
    forecast = cc.forecast(model, paths=2048)
    rows, loans = forecast.rows, {"ead": 1, "lgd": 1, "count": FIRMS}
    if "cell.rating" in rows:
        loans["rating"] = rows["cell.rating"].iloc[-min(2, len(rows))]
    losses = cc.simulate_losses(model, [loans], levels=[LEVEL], paths=10_240)
    return [
        ({*implausible_pds(model, rows), *implausible_lgds(model, rows)}, grave(forecast)),
        (set(implausible_tail(losses.rows)), grave(losses)),
    ]


def sweep(what: str, cases: Iterator[tuple[str, cc.Panel, dict[str, Any]]]) -> None:
    counts: Counter[str] = Counter()
    for name, panel, spec in cases:
        try:
            answers = judged(cc.fit(panel, spec))
        except cc.InputError as error:
            counts["refused"] += 1
            print(f"{name}: refused: {error}", flush=True)
            continue
        missed = sum(bool(faults) and not codes for faults, codes in answers)
        counts["fits"] += 1
        counts["fits with a warning above info"] += any(codes for _, codes in answers)
        counts["implausible answers"] += sum(bool(faults) for faults, _ in answers)
        counts["implausible answers without one"] += missed
        faults, codes = (sorted(set().union(*each)) for each in zip(*answers, strict=True))
        print(f"{name}:{' MISSED' * bool(missed)} {faults} {codes}", flush=True)
    note(what, ", ".join(f"{count} {name}" for name, count in counts.items()))


def main(shared: str = "../shared", real: str = "210", made: str = "100") -> None:
    rngs = (np.random.default_rng([0, k]) for k in range(int(real)))
    sweep("real panels", (real_cut(Path(shared), rng) for rng in rngs))
    rngs = (np.random.default_rng([1, k]) for k in range(int(made)))
    sweep("simulated panels", map(simulated, rngs))


if __name__ == "__main__":
    main(*sys.argv[1:])
