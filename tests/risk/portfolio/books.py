"""Portfolios and small models with known answers."""

from functools import cache

import numpy as np
from scipy import stats
from scipy.special import softmax

from creditcycle import fit, read_panel, simulate_losses
from tests.cases import case_json, case_model, case_panel
from tests.simulated import plausible_model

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


def migration_model():
    return case_model("migration", "spec_fixed")


@cache
def seniority_model():
    """The migration model, with LGDs that differ by the last rating and by seniority."""
    panel, spec = case_panel("migration"), case_json("migration", "spec_fixed")
    lgds, rng = panel.table("lgd"), np.random.default_rng(0)
    lgds["rating"] = rng.choice(RATINGS, len(lgds))
    lgds["seniority"] = rng.choice(["junior", "senior"], len(lgds), p=[0.3, 0.7])
    tables = {"macro": panel.table("macro"), "transitions": panel.table("transitions"), "lgd": lgds}
    shifts = {"rating=CCC": 1.5, "rating=B": -0.5, "seniority=senior": -1.0}
    spec["lgd"] = {"terms": ["intercept", "macro", "frailty", *shifts]}
    spec["fixed"] |= {f"lgd[{term}]": shift for term, shift in shifts.items()}
    return fit(read_panel(tables, case_json("migration", "options")), spec)


@cache
def letters_model():
    """Of seven ratings, for which the kernel has code of its own, as it has for four."""
    scale, rng = ["AAA", "AA", "A", "IG", "BB", "B", "CCC"], np.random.default_rng(0)
    transitions = [
        {"period": f"{2000 + t // 12}-{t % 12 + 1:02d}", "from": rating, "to": to, "count": count}
        for t in range(24)
        for k, rating in enumerate(scale)
        for chances in [softmax(-3.0 * np.sqrt(np.abs(np.arange(8) - k)))]
        for to, count in zip([*scale, "D"], rng.multinomial(200, chances), strict=True)
    ]
    lgds = [{"period": row["period"], "lgd": rng.beta(2, 3)} for row in transitions[::20]]
    panel = read_panel({"transitions": transitions, "lgd": lgds}, {"ratings": scale})
    return plausible_model(panel, {"factors": {"frailty": 1}})


def draws_of(model, rows, **options):  # (horizons, paths)
    return simulate_losses(model, rows, **options).details["draws"].to_numpy().T


def assert_follows(outcomes, probabilities):
    """A chi-square test of whole numbers, with the rarest outcomes pooled."""
    expected = len(outcomes) * np.asarray(probabilities)
    counts = np.bincount(np.rint(outcomes).astype(int), minlength=len(expected))
    rare = expected < 5
    if rare.any():
        counts, expected = (np.append(x[~rare], x[rare].sum()) for x in (counts, expected))
    statistic = np.sum((counts - expected) ** 2 / np.maximum(expected, 1))
    assert stats.chi2.sf(statistic, len(counts) - 1) > 1e-3
