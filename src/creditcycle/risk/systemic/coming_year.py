"""How much of the cycle's variance is still open over one year, given where it stands today."""

import numpy as np
import pandas as pd

from creditcycle.engines.state_space.dynamics import coefficients, responses
from creditcycle.model import Fitted
from creditcycle.records import Floats
from creditcycle.risk.through_the_cycle import log_odds_in, long_run


def conditional_variance(fitted: Fitted, cells: pd.DataFrame, period: int) -> Floats:  # (cells,)
    """Of the mean of the next year's log-odds of default, with the loadings of `period`, if today's
    factors were known. A pool's is the mean of its members'."""
    variance = np.zeros(len(cells))
    for _, weight, own in fitted.members:
        loadings = log_odds_in(own, cells, period, ageing=False)[1]
        variance += weight * np.sum(loadings @ _covariance(own) * loadings, axis=1)
    return np.maximum(variance, 0)


def _covariance(fitted: Fitted) -> Floats:  # (drivers, drivers)
    """Their innovations are taken to be correlated as the drivers are in the long run."""
    year, m = fitted.design.frequency.per_year, len(fitted.design.factors)
    cycle, effects = long_run(fitted), fitted.drivers.effects
    scale = np.sqrt(np.diag(cycle.covariance))
    steps = np.zeros((year, len(scale)))  # the response to an innovation, so many periods after it
    steps[:, :m] = fitted.process.responses(year)
    for k, driver in enumerate(fitted.drivers.all[m:], m):
        # A covariate counts as an AR(1), and is known for as long as its lag.
        lag = 0 if driver.factor >= 0 else min(year, *(atom.lag for atom in driver.atoms))
        steps[lag:, k] = (
            scale[k] * responses(np.array([[cycle.persistence[k], 0]]), year - lag)[:, 0]
        )
    (lasting, noise), first = effects.sizes(fitted.values), len(fitted.drivers.all)
    steps[:, first:] = lasting * responses(coefficients(effects.lags, fitted.values), year)
    means = np.cumsum(steps, axis=0) / year
    correlation = cycle.covariance / np.maximum(np.outer(scale, scale), 1e-300)
    return correlation * (means.T @ means) + np.diag(np.append(np.zeros(first), noise**2 / year))
