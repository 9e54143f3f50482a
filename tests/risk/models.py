"""Small models at fixed parameters, whose answers can be worked out by hand."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit

from creditcycle import fit, read_panel
from tests import simulated

ENGINES = ("score_driven", "state_space")
CUTOFFS = {"A": (3.0, 4.5, 5.5), "B": (-3.0, 3.0, 4.5), "C": (-5.0, -2.5, 3.0)}
LGDS = {"A": 0.3, "B": 0.45, "C": 0.7}
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(120)
WEIGHTS = WEIGHTS / WEIGHTS.sum()


def monthly_matrix(signal=0.0):
    """Of `static_migration`, with default as the last, absorbing state."""
    rows = [np.diff([0, *expit(np.array(each) - signal), 1]) for each in CUTOFFS.values()]
    return np.vstack([rows, [0, 0, 0, 1]])


@cache
def static_migration(lgd_of=("A", "B", "C")):
    """No factors, and an LGD for each rating. `lgd_of` are those that the sample's LGDs have."""
    tables = simulated.tables("transitions", "lgd")
    tables["lgd"]["rating"] = np.resize(lgd_of, len(tables["lgd"]))
    fixed = {
        f"transitions.cutoff[{rating},{to}]": cutoff
        for rating, cutoffs in CUTOFFS.items()
        for to, cutoff in zip(CUTOFFS, cutoffs, strict=True)
    }
    fixed |= {f"lgd[rating={r}]": float(np.log(LGDS[r] / (1 - LGDS[r]))) for r in lgd_of}
    spec = {"lgd": {"terms": ["rating"]}, "fixed": fixed | {"lgd.precision": 4.0}}
    return fit(read_panel(tables, simulated.OPTIONS), spec)


@cache
def one_factor(engine, loading=1.2, persistence=0.0, frequency="annual"):
    """One cell with log-odds −4 + loading × f and an LGD of logistic(−0.5 + 0.6 f)."""
    labels = [
        str(1980 + k) if frequency == "annual" else f"{2000 + k // 4}-Q{k % 4 + 1}"
        for k in range(40)
    ]
    rng = np.random.default_rng(3)
    defaults = rng.binomial(2000, expit(-4 + 0.5 * rng.standard_normal(40)))
    tables = {
        "defaults": pd.DataFrame({"period": labels, "exposures": 2000, "defaults": defaults}),
        "lgd": pd.DataFrame({"period": labels, "lgd": rng.beta(2, 3, 40)}),
    }
    dynamics = {"phi[frailty1]": persistence}
    if engine == "score_driven":
        dynamics = {"A[frailty1]": 0.1, "B[frailty1]": persistence}
    fixed = {"defaults[intercept]": -4.0, "defaults[frailty1]": loading, **dynamics}
    fixed |= {"lgd[intercept]": -0.5, "lgd[frailty1]": 0.6, "lgd.precision": 5.0}
    spec = {"engine": engine, "factors": {"frailty": 1}, "fixed": fixed}
    return fit(read_panel(tables, {"frequency": frequency}), spec)


@cache
def sectors(engine, *terms, lgd=("intercept", "rank", "frailty1")):
    """Monthly defaults by `sector` and numeric `age`, with a macro and a frailty factor."""
    spec = {
        "engine": engine,
        "factors": {"macro": 1, "frailty": 1},
        "defaults": {"terms": terms or ("sector", "age", "macro1", "frailty1:sector")},
        "lgd": {"terms": lgd},
    }
    return simulated.plausible_model(simulated.panel("macro", "defaults", "lgd"), spec)


@cache
def covariates_only(*terms, components=0):
    spec = {"defaults": {"terms": terms}, "macro": {"components": components}}
    return fit(simulated.panel("macro", "defaults"), spec)


def scenario(months=12, **series):
    """From the month after the simulated panels' last."""
    return [{"period": f"{2008 + k // 12}-{k % 12 + 1:02d}", **series} for k in range(months)]
