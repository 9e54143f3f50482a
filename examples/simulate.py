"""Writes the simulated history of the manual's examples: `python examples/simulate.py`."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import expit, logit

FOLDER = Path(__file__).parent
YEARS = pd.RangeIndex(1986, 2026, name="Year")
PDS = {"BBB": 0.002, "BB": 0.008, "B": 0.035, "CCC": 0.18}
FIRMS = {"BBB": 1500, "BB": 1200, "B": 1000, "CCC": 200}

rng = np.random.default_rng(0)


def autoregression(persistence: float) -> np.ndarray:
    """With unit variance."""
    shocks = rng.standard_normal(100 + len(YEARS))
    return lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], shocks)[100:]


recession, frailty = autoregression(0.5), autoregression(0.7)
macro = {
    "gdp_growth": 2 - 1.8 * recession + 0.6 * rng.standard_normal(len(YEARS)),
    "unemployment_change": 0.9 * recession + 0.3 * rng.standard_normal(len(YEARS)),
}
pd.DataFrame(macro, YEARS).round(1).add(0.0).to_csv(FOLDER / "macro.csv")

cycle = 0.45 * recession + 0.3 * frailty
rates = {
    rating: 100 * rng.binomial(FIRMS[rating], expit(logit(usual) + cycle)) / FIRMS[rating]
    for rating, usual in PDS.items()
}
table = pd.DataFrame(rates, YEARS).to_csv(float_format="%.2f")
(FOLDER / "default_rates.csv").write_text(f"Simulated one-year default rates (%)\n{table}")
