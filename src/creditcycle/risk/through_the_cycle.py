"""The cycle as a whole: the drivers' long-run distribution, and through-the-cycle PDs."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy  # loads `interpolate` on first use
from scipy.linalg import block_diag
from scipy.special import logit, softmax

from creditcycle.design.parameters import ar_autocorrelation
from creditcycle.model import Fitted
from creditcycle.model.cache import cached
from creditcycle.records import Floats
from creditcycle.risk.chains import default_cutoffs

MAX_DEVIATION = 20
"""Of the log-odds of default, for an own PD to be matched. Real ones are under 3."""

_SPACING = 0.25
_CELLS_AT_ONCE = 4096


class LongRun(NamedTuple):
    """The drivers as a normal vector. Factors have their unconditional moments, and covariates
    those of the estimation sample."""

    means: Floats  # (drivers,)
    covariance: Floats  # (drivers, drivers)
    persistence: Floats  # (drivers,) the first autocorrelation

    def draw(self, rng: np.random.Generator, steps: int, paths: int) -> Floats:
        """(steps, drivers, paths) from anywhere in the cycle, each driver an AR(1)."""
        draws, rho = rng.standard_normal((steps, len(self.means), paths)), self.persistence[:, None]
        for step in range(1, steps):
            draws[step] = rho * draws[step - 1] + np.sqrt(1 - rho**2) * draws[step]
        scale, correlation = _scale_and_correlation(self.covariance)
        eigenvalues, vectors = np.linalg.eigh(correlation)
        root = scale[:, None] * vectors * np.sqrt(np.maximum(eigenvalues, 0)) @ vectors.T
        return self.means[:, None] + root @ draws


class Stress(NamedTuple):
    """The long-run distribution of cells' log-odds of default in one period."""

    mean: Floats  # (cells,)
    deviation: Floats  # (cells,)


def long_run(fitted: Fitted) -> LongRun:
    return cached(fitted, "long run", lambda: _long_run(fitted))


def log_odds_in(
    fitted: Fitted, cells: pd.DataFrame, period: int, ageing: bool
) -> tuple[Floats, Floats]:
    """Of default in a period, but for its season: the long-run mean (cells,) and the loadings
    (cells, drivers). Not for a pool."""
    signals = fitted.drivers.signals(
        fitted.sample,
        fitted.values,
        fitted.pd_block,
        cells,
        range(period, period + 1),
        ageing=ageing,
        seasons=False,
    )
    loadings = signals.loadings[0]
    return signals.base[0] - default_cutoffs(fitted, cells) + loadings @ long_run(
        fitted
    ).means, loadings


def stress_of(fitted: Fitted, cells: pd.DataFrame, period: int | None = None) -> Stress:
    """With the terms of the coming period, or of a past `period`. A pool has the mean and the
    variance of its members' mixture."""
    weights, means, variances = np.array([member.weight for member in fitted.members]), [], []
    at = fitted.sample.periods.stop if period is None else period
    for _, _, own in fitted.members:
        mean, loadings = log_odds_in(own, cells, at, ageing=period is None)
        means.append(mean)
        variances.append(np.sum(loadings @ long_run(own).covariance * loadings, axis=1))
    mean = weights @ means
    return Stress(mean, np.sqrt(np.maximum(weights @ (variances + (means - mean) ** 2), 0)))


def annual_log_odds(mean: Floats, deviation: Floats, per_year: int) -> Floats:
    """Of the one-year PD, averaged over normal log-odds of one period that hold for the year."""
    # The trapezoid rule converges geometrically here: steps of ½ in the signal give eight digits.
    widest = min(np.nanmax(deviation, initial=1.0), MAX_DEVIATION)
    nodes = np.linspace(-10, 10, 40 * int(np.ceil(widest)) + 1)
    weights, odds = softmax(-(nodes**2) / 2), np.empty(len(mean))
    for first in range(0, len(mean), _CELLS_AT_ONCE):
        part = slice(first, first + _CELLS_AT_ONCE)
        signal = np.clip(mean[part, None] + deviation[part, None] * nodes, -600, 600)
        log_survival = np.maximum(-per_year * np.log1p(np.exp(signal)), -600)
        odds[part] = np.log(-np.expm1(log_survival) @ weights / (np.exp(log_survival) @ weights))
    return odds


def mean_for(pds: Floats, deviation: Floats, per_year: int) -> Floats:
    """The inverse of `annual_log_odds` in its mean. It is solved on a grid and interpolated, so a
    million PDs cost little more than one."""
    targets, deviations = _grid(logit(pds)), _grid(deviation)
    means = np.empty((len(targets), len(deviations)))
    for k, each in enumerate(np.abs(deviations)):
        reach = 10 * each + np.log(per_year) + 2
        tried = np.arange(min(targets[0], 0) - reach, max(targets[-1], 0) + reach, _SPACING / 2)
        found = annual_log_odds(tried, np.full_like(tried, each), per_year)
        rising = np.abs(found) < 100
        means[:, k] = scipy.interpolate.CubicSpline(found[rising], tried[rising])(targets)
    surface = scipy.interpolate.RectBivariateSpline(targets, deviations, means, kx=5, ky=5)
    return surface.ev(logit(pds), deviation)


def _grid(values: Floats) -> Floats:
    low, high = np.floor(values.min() / _SPACING), np.ceil(values.max() / _SPACING)
    return np.arange(low - 4, high + 5) * _SPACING


def _scale_and_correlation(covariance: Floats) -> tuple[Floats, Floats]:
    scale = np.sqrt(np.diag(covariance))
    return scale, covariance / np.maximum(np.outer(scale, scale), 1e-300)


def _long_run(fitted: Fitted) -> LongRun:
    design, m = fitted.design, len(fitted.design.factors)
    memory, covariates = design.recipe.memory, fitted.sample.setting.covariates
    periods = np.arange(design.periods.start - memory, design.periods.stop)
    variables = np.zeros((len(periods), len(fitted.drivers.variables)))
    if len(fitted.drivers.all) > m:  # filtering can be costly, and only other drivers need it
        variables[memory:, :m] = fitted.factors[: len(design.periods)]
    for k, variable in enumerate(fitted.drivers.variables[m:], m):
        variables[:, k] = covariates.at(variable, periods)
    drivers = fitted.drivers.evaluate(variables[..., None], memory)[..., 0]
    means = np.nan_to_num(pd.DataFrame(drivers).mean().to_numpy())
    centred = np.nan_to_num(drivers - means)
    known = np.sqrt(np.maximum(np.isfinite(drivers).sum(axis=0), 1))
    scale, correlation = _scale_and_correlation(centred.T @ centred / np.outer(known, known))
    squares = np.maximum(np.sum(centred**2, axis=0), 1e-300)
    persistence = np.sum(centred[1:] * centred[:-1], axis=0) / squares

    means[:m], scale[:m] = fitted.means, np.sqrt(np.diag(fitted.covariance))
    covariance = correlation * np.outer(scale, scale)
    covariance[:m, :m] = fitted.covariance
    for k, factor in enumerate(design.factor_names):
        persistence[k] = ar_autocorrelation(fitted.values[design.having("persistence", factor)])
    effects = fitted.drivers.effects
    lasting, noise = (size**2 for size in effects.sizes(fitted.values))
    shared, which = np.unique(effects.lags, axis=0, return_inverse=True)
    own = np.array([ar_autocorrelation(fitted.values[lags[lags >= 0]]) for lags in shared])[which]
    return LongRun(
        np.append(means, np.zeros(len(own))),
        block_diag(covariance, np.diag(lasting + noise)),
        np.append(persistence, own * lasting / (lasting + noise)),
    )
