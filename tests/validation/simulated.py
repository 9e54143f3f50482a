"""Panels simulated in plain NumPy from the models' equations, with the specs that made them."""

import numpy as np
import pandas as pd
from scipy.special import expit

from creditcycle import read_panel

FIRST_YEAR = 1801


def annual(tables, **options):
    return read_panel(tables, {"frequency": "annual", **options})


def default_rows(defaults, firms, ratings):
    """`defaults` is (years, ratings)."""
    years = np.repeat(FIRST_YEAR + np.arange(len(defaults)), len(ratings))
    rows = {"period": years.astype(str), "rating": list(ratings) * len(defaults)}
    return pd.DataFrame({**rows, "exposures": firms, "defaults": defaults.ravel()})


def ar1(rng, periods, count, phi):
    factors = rng.standard_normal((periods, count))
    for t in range(1, periods):
        factors[t] = phi * factors[t - 1] + np.sqrt(1 - phi**2) * factors[t]
    return factors


def graded(seed, years, grades, engine, loading=0.5, phi=0.7, firms=2000, intercept=-3.5):
    """Grades with a factor each, so that they are independent. With no engine, no factors."""
    rng, ratings = np.random.default_rng(seed), [f"G{k}" for k in range(grades)]
    names = [f"frailty{k + 1}" for k in range(grades if engine else 0)]
    terms = [f"{name}:rating={rating}" for name, rating in zip(names, ratings, strict=False)]
    fixed = {"defaults[intercept]": intercept}
    if engine == "score_driven":
        reaction, factors, defaults = loading * np.sqrt(1 - phi**2) / 2, np.zeros(grades), []
        for _ in range(years):
            pds = expit(intercept + factors)
            defaults.append(rng.binomial(firms, pds))
            scores = (defaults[-1] - firms * pds) / np.sqrt(firms * pds * (1 - pds))
            factors = phi * factors + reaction * scores
        own = {"A[{f}]": reaction, "B[{f}]": phi, "defaults[{term}]": 1.0}
    else:
        signals = intercept + bool(engine) * loading * ar1(rng, years, grades, phi)
        defaults = rng.binomial(firms, expit(signals))
        own = {"phi[{f}]": phi, "defaults[{term}]": loading}
    for name, term in zip(names, terms, strict=True):
        fixed |= {key.format(f=name, term=term): value for key, value in own.items()}
    spec = {
        "engine": engine or "score_driven",
        "factors": {"frailty": len(names)},
        "defaults": {"terms": ["intercept", *terms]},
        "fixed": fixed,
        "estimation": {"method": "laplace"} if engine == "state_space" else {},
    }
    rows = default_rows(np.array(defaults), firms, ratings)
    return annual({"defaults": rows}, ratings=ratings), spec


def cycle(seed=0, years=40):
    """Tables of two ratings in two industries, with LGDs and three macro series, on one factor."""
    rng = np.random.default_rng(seed)
    factor, periods = ar1(rng, years, 1, 0.7)[:, 0], (1981 + np.arange(years)).astype(str)
    cells = pd.DataFrame({"rating": ["BB", "B"] * 2, "industry": ["x", "x", "y", "y"]})
    defaults = pd.DataFrame({"period": periods}).merge(cells, how="cross").assign(exposures=800)
    signals = np.tile([-4.5, -3.0, -4.3, -2.8], years) + 0.6 * np.repeat(factor, 4)
    defaults["defaults"] = rng.binomial(800, expit(signals))
    macro = pd.DataFrame(factor[:, None] * [1, -1, 2] + rng.normal(3, 0.7, (years, 3)))
    means = expit(0.4 * np.repeat(factor, 6))
    lgds = rng.beta(4 * means, 4 * (1 - means))
    lgds[::37] = 0.0
    return {
        "macro": macro.set_axis(["u", "v", "w"], axis=1).assign(period=periods),
        "defaults": defaults,
        "lgd": pd.DataFrame(
            {"period": np.repeat(periods, 6), "secured": ["yes", "no"] * 3 * years, "lgd": lgds}
        ),
    }
