"""Small simulated panels and hierarchical specs that between them reach every branch."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit

from creditcycle import Spec, fit, read_panel
from creditcycle.design.sample import observe
from creditcycle.engines.registry import design_of
from creditcycle.estimation.priors import marginals
from creditcycle.estimation.starts import Guess

QUARTERS = [f"{2000 + k // 4}-Q{k % 4 + 1}" for k in range(400)]
BASE = {"engine": "state_space", "factors": {"frailty": 1}}
SPECS = {
    "own scales, drives and shifts": {
        **BASE,
        "ar": 2,
        "blocks": ["defaults", "lgd"],
        "defaults": {
            "terms": ["region", "season", "frailty1:region"],
            "deviations": {"scales": "own"},
        },
        "lgd": {"deviations": {"ar": 0}},
        "factor_terms": {"frailty1": {"drives": ["jobs"], "shifts": ["lag(output, 2)"]}},
    },
    "two factors, and deviations with momentum": {
        **BASE,
        "factors": {"frailty": 2},
        "ar": {"frailty1": 1, "frailty2": 0},
        "blocks": ["defaults"],
        "defaults": {
            "terms": ["region", "frailty:region", "jobs"],
            "deviations": {"ar": 2, "noise": False},
        },
        "factor_terms": {"frailty1": {"drives": ["output"]}},
    },
    "rows that share a cell, and no factor": {
        "engine": "state_space",
        "factors": {},
        "blocks": ["defaults"],
        "defaults": {"terms": ["region"], "deviations": {"by": []}},
    },
    "Gaussian": {
        **BASE,
        "ar": 2,
        "blocks": ["edf"],
        "edf": {"terms": ["firm", "frailty1:firm"], "deviations": {"noise": False}},
        "factor_terms": {"frailty1": {"drives": ["jobs"], "shifts": ["output"]}},
    },
}


def autoregression(rng, phi, shape):
    series = rng.standard_normal(shape)
    for t in range(1, len(series)):
        series[t] = phi * series[t - 1] + np.sqrt(1 - phi**2) * series[t]
    return series


def tables(periods=18, regions=3, firms=2_000, seed=0, deviation=0.4, response=0.0):
    """Simulated. One region misses a quarter. `jobs` raises the log-odds by `response`."""
    rng, labels = np.random.default_rng(seed), QUARTERS[:periods]
    macro = autoregression(rng, 0.8, (periods, 2))
    odds = -4 + 0.5 * autoregression(rng, 0.85, (periods, 1)) + response * macro[:, :1]
    odds = odds + deviation * autoregression(rng, 0.95, (periods, regions))
    keys = {"period": np.repeat(labels, regions)}
    names = np.tile([f"r{k}" for k in range(regions)], periods)
    defaults = rng.binomial(firms, expit(odds + 0.05 * rng.standard_normal(odds.shape)).ravel())
    edfs = expit(odds + 0.2 * rng.standard_normal(odds.shape)).ravel()
    counts = pd.DataFrame({**keys, "region": names, "exposures": firms, "defaults": defaults})
    return {
        "macro": pd.DataFrame({"period": labels, "jobs": macro[:, 0], "output": macro[:, 1]}),
        "defaults": counts.drop(index=7) if regions > 1 else counts,
        "lgd": pd.DataFrame({"period": labels * 2, "lgd": rng.beta(2, 3, 2 * periods)}),
        "edf": pd.DataFrame({**keys, "firm": names, "edf": edfs}),
    }


def panel(*names, **options):
    every = tables(**options)
    return read_panel({name: every[name] for name in names or every}, {"frequency": "quarterly"})


@cache
def example(name):
    """A sample, and plausible values that are no estimates."""
    design = design_of(panel(), Spec.of(SPECS[name]))
    sample = observe(design, panel(), design.periods[-1])
    static = Guess.of(sample).values
    values = marginals(sample, static, np.ones(len(static))).centre
    rng = np.random.default_rng(1)
    for k, parameter in enumerate(design.parameters):
        if "persistence" in parameter.role:
            values[k] = -0.3 if "phi2" in parameter.name else 0.8
        elif parameter.role in ("loading", "drive", "shift"):
            values[k] = rng.uniform(0.2, 0.7)
        elif parameter.role != "standardisation":
            values[k] *= rng.uniform(0.9, 1.1)
    return sample, design.with_fixed(values)


@cache
def fixed_model(name):
    sample, values = example(name)
    fixed = dict(zip(sample.design.index, values.tolist(), strict=True))
    return fit(panel(), {**SPECS[name], "fixed": fixed})
