"""Textbook tests, for series with gaps. NaN marks a gap, and a statistic that does not exist."""

from typing import NamedTuple

import numpy as np
from scipy.special import betainc, chdtrc, kolmogorov, ndtri, stdtr

from creditcycle.records import Floats

_LEAST_OBSERVATIONS = 4
_LEAST_PAIRS = 3


class Test(NamedTuple):
    statistic: float = np.nan
    p_value: float = np.nan


class Correlogram(NamedTuple):
    lags: np.ndarray  # (lags,) in periods
    correlations: Floats  # (lags,)
    std_errors: Floats  # (lags,) of the correlations of independent values

    @property
    def ljung_box(self) -> Test:
        if not len(self.lags) or np.isnan(self.correlations).any():
            return Test()
        statistic = float(np.sum((self.correlations / self.std_errors) ** 2))
        return Test(statistic, float(chdtrc(len(self.lags), statistic)))


def correlogram(series: Floats, most_lags: int) -> Correlogram:  # (periods,)
    """Gaps keep their place, so a quarterly series in a monthly panel has the lags 3, 6, ...

    A correlation of m pairs among n values has the variance m / (n (n + 2)). Without gaps m is
    n − lag, which gives Ljung and Box's statistic. Lags stop at half of the series' span.
    """
    known = ~np.isnan(series)
    places = np.flatnonzero(known)
    n = len(places)
    longest = min(most_lags, (places[-1] - places[0] + 1) // 2) if n >= _LEAST_OBSERVATIONS else 0
    lags = np.arange(1, longest + 1)
    pairs = np.array([np.count_nonzero(known[lag:] & known[:-lag]) for lag in lags], int)
    lags, pairs = lags[pairs >= _LEAST_PAIRS], pairs[pairs >= _LEAST_PAIRS]
    correlations = np.full(len(lags), np.nan)
    if len(lags) and np.ptp(series[known]) > 0:
        centred = np.where(known, series - series[known].mean(), 0.0)
        correlations[:] = [centred[lag:] @ centred[:-lag] / (centred @ centred) for lag in lags]
    return Correlogram(lags, correlations, np.sqrt(pairs / max(n * (n + 2), 1)))


def kolmogorov_smirnov(uniforms: Floats) -> Test:
    """Against the uniform distribution, with Stephens' correction for small samples."""
    n = len(uniforms)
    if n < _LEAST_OBSERVATIONS:
        return Test()
    above = np.sort(uniforms) - np.arange(n) / n
    distance = float(max(above.max(), 1 / n - above.min()))
    return Test(distance, float(kolmogorov(distance * (np.sqrt(n) + 0.12 + 0.11 / np.sqrt(n)))))


def diebold_mariano(differences: Floats, overlap: int) -> Test:  # (evenly spaced origins,)
    """Whether two forecasts' losses differ on average; two-sided.

    Each forecast shares outcomes with the next `overlap`, so that many autocovariances enter the
    variance. The correction for small samples and the t are Harvey, Leybourne and Newbold's.
    """
    known = ~np.isnan(differences)
    n, h = int(known.sum()), overlap + 1
    if n < max(_LEAST_OBSERVATIONS, 2 * h) or not np.ptp(differences[known]) > 0:
        return Test()
    mean = differences[known].mean()
    centred = np.where(known, differences - mean, 0.0)
    lags = np.arange(1, h)
    products = np.array([centred[lag:] @ centred[:-lag] for lag in lags])
    squares = centred @ centred + 2 * products.sum()
    if squares <= 0:  # Bartlett's weights keep it positive
        squares = centred @ centred + 2 * products @ (1 - lags / h)
    statistic = float(mean * n / np.sqrt(squares) * np.sqrt((n + 1 - 2 * h + h * (h - 1) / n) / n))
    return Test(statistic, float(2 * stdtr(n - 1, -abs(statistic))))


def jeffreys(defaults: Floats, firms: Floats, pd: Floats) -> Floats:
    """The p-value of "the PD is not too low", were defaults independent."""
    return betainc(defaults + 0.5, firms - defaults + 0.5, pd)


def normal_scores(uniforms: Floats) -> Floats:
    """Finite, also for an outcome that the model found impossible."""
    return ndtri(np.clip(uniforms, 1e-15, 1 - 1e-15))
