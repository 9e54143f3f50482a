"""Portfolios and small models with known answers."""

from functools import cache

import numpy as np

from creditcycle import fit, read_panel

RATINGS = ("IG", "BB", "B", "CCC")
COUNTS = (1144, 265, 615, 311)
PAPER = [{"rating": r, "ead": 1, "count": n} for r, n in zip(RATINGS, COUNTS, strict=True)]
SPREADS = {"IG": 0.01, "BB": 0.03, "B": 0.05, "CCC": 0.12}


def varied(count, seed=0):
    """Rated obligors of different sizes."""
    rng = np.random.default_rng(seed)
    return [
        {"id": f"L{k}", "rating": str(rng.choice(RATINGS)), "ead": float(rng.lognormal())}
        for k in range(count)
    ]


@cache
def _annual_panel():
    years = [str(year) for year in range(2000, 2020)]
    defaults = [
        {"period": year, "exposures": 1000, "defaults": 30 + 7 * (k % 5)}
        for k, year in enumerate(years)
    ]
    lgds = [{"period": year, "lgd": 0.3 + 0.1 * (k % 4)} for k, year in enumerate(years)]
    return read_panel({"defaults": defaults, "lgd": lgds}, {"frequency": "annual"})


@cache
def static_model(pd, lgd=None, precision=None):
    """Years are independent. Without `lgd`, it has no LGD block."""
    fixed = {"defaults[intercept]": np.log(pd / (1 - pd))}
    if lgd:
        fixed |= {"lgd[intercept]": np.log(lgd / (1 - lgd)), "lgd.precision": precision}
    blocks = ["defaults", "lgd"] if lgd else ["defaults"]
    spec = {"engine": "score_driven", "factors": {}, "blocks": blocks, "fixed": fixed}
    return fit(_annual_panel(), spec)


@cache
def one_factor_model(intercept, loading):
    """Each year's factor is a new standard normal."""
    fixed = {"defaults[intercept]": intercept, "defaults[frailty1]": loading, "phi[frailty1]": 0.0}
    spec = {"engine": "state_space", "factors": {"frailty": 1}, "fixed": fixed}
    return fit(_annual_panel(), spec | {"blocks": ["defaults"]})


def codes(result):
    return {warning.code for warning in result.warnings}
