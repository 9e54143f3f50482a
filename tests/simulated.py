"""Small simulated panels with every kind of table and awkwardness."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit

from creditcycle import Model, Spec, fit, read_panel
from creditcycle.design.sample import observe
from creditcycle.engines.registry import design_of
from creditcycle.estimation.starts import Guess

RATINGS = ["A", "B", "C"]
OPTIONS = {"frequency": "monthly", "ratings": RATINGS}
_CUTOFFS = np.array([[3.0, 4.5, 5.5], [-3.0, 3.0, 4.5], [-5.0, -2.5, 3.0]])


@cache
def _tables(periods, seed):
    rng = np.random.default_rng(seed)
    labels = [f"{2000 + t // 12}-{t % 12 + 1:02d}" for t in range(periods)]
    cycles = np.zeros((periods, 2))
    for t in range(1, periods):
        cycles[t] = 0.9 * cycles[t - 1] + 0.44 * rng.standard_normal(2)
    economy, risk = cycles[:, 0], 0.3 * cycles[:, 0] + 0.5 * cycles[:, 1]
    macro = pd.DataFrame(
        np.outer(economy, [1.0, -0.7, 0.5, 0.8]) + 0.5 * rng.standard_normal((periods, 4)) + 2,
        columns=["jobs", "output", "spread", "gdp"],
    ).assign(period=labels)
    macro.loc[np.arange(periods) % 3 != 2, "gdp"] = np.nan
    rows = {"transitions": [], "defaults": [], "lgd": [], "edf": []}
    for t, period in enumerate(labels):
        for rating, cutoffs in zip(RATINGS, _CUTOFFS, strict=True):
            counts = rng.multinomial(150, np.diff([0, *expit(cutoffs - risk[t]), 1]))
            moves = zip([*RATINGS, "D"], counts, strict=True)
            rows["transitions"] += [(period, rating, to, count) for to, count in moves]
        for sector, level in (("banks", -4.0), ("shops", -3.3), ("works", -3.6)):
            for age in (1, 3, 6):
                defaults = rng.binomial(120, expit(level + 0.1 * age + risk[t]))
                rows["defaults"].append((period, sector, age, 120, defaults))
        for _ in range(rng.poisson(1.5)):
            rank = rng.choice(["junior", "senior"], p=[0.3, 0.7])
            mean = expit(0.4 * risk[t] + (0.5 if rank == "junior" else -0.5))
            rows["lgd"].append((period, rank, rng.beta(4 * mean, 4 * (1 - mean))))
        for firm, level in (("north", -5.0), ("south", -4.0)):
            rows["edf"].append((period, firm, expit(level + risk[t] + 0.3 * rng.standard_normal())))
    columns = {
        "transitions": ["period", "from", "to", "count"],
        "defaults": ["period", "sector", "age", "exposures", "defaults"],
        "lgd": ["period", "rank", "lgd"],
        "edf": ["period", "firm", "edf"],
    }
    return {"macro": macro} | {t: pd.DataFrame(rows[t], columns=columns[t]) for t in rows}


def tables(*names, periods=96, seed=0):
    """Monthly from 2000-01. `gdp` is quarterly, and a fifth of the months have no LGD."""
    return {n: t.copy() for n, t in _tables(periods, seed).items() if not names or n in names}


def panel(*names, **options):
    return read_panel(tables(*names, **options), OPTIONS)


def sample_of(data, spec):
    design = design_of(data, Spec.of(spec))
    return observe(design, data, design.periods[-1])


def plausible_values(sample, seed=0):
    """Parameters at which nothing is zero or special, without the cost of a fit."""
    design, rng, guess = sample.design, np.random.default_rng(seed), Guess.of(sample)
    values = guess.with_loadings(guess.loadings(rng, spread=1.5))
    for factor in design.factor_names:
        for role, usual in (("reaction", [0.08, 0.03, -0.02]), ("persistence", [0.7, 0.15, -0.1])):
            places = design.having(role, factor)
            values[places] = usual[: len(places)] * rng.uniform(0.8, 1.1, len(places))
    values[design.having("reaction")] *= 0.2 if design.spec.scaling == "identity" else 1
    values[design.having("first_factor")] = 0.4
    values[design.having("dof")] = 7.0
    return design.with_fixed(values)


def plausible_model(data, spec, **changed) -> Model:
    """The spec with every parameter fixed at `plausible_values`."""
    sample = sample_of(data, spec)
    fixed = dict(zip(sample.design.index, plausible_values(sample).tolist(), strict=True))
    return fit(data, {**spec, "fixed": fixed | changed})
