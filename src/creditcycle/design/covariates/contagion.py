"""Contagion factors (frailty paper, section 5.2): what a group's default rate over the past year
was beyond what the rate of all groups explains."""

import numpy as np
import pandas as pd

from creditcycle.records import Floats, Record


class Contagion(Record):
    """For each level of a column, its stored regression on the total trailing rate."""

    levels: tuple[str, ...]
    intercepts: tuple[float, ...]
    slopes: tuple[float, ...]
    deviations: tuple[float, ...]
    """Of the residuals. A level that the total explains exactly has 0, and so has its factor."""

    def weights(self, exposures: Floats) -> tuple[Floats, Floats]:
        """The factors as constant + matrix @ the trailing defaults, given the trailing exposures.

        `exposures` is (..., levels). A level with none has a factor of 0.
        """
        known = exposures > 0
        total = np.maximum(exposures.sum(axis=-1), 1e-300)[..., None, None]
        own = np.eye(len(self.levels)) / np.where(known, exposures, 1)[..., None]
        scale = known * [1 / deviation if deviation else 0.0 for deviation in self.deviations]
        matrix = (own - np.array(self.slopes)[:, None] / total) * scale[..., None]
        return -np.array(self.intercepts) * scale, matrix

    def factors(self, exposures: Floats, defaults: Floats, window: int) -> Floats:
        """(periods, levels) from counts of that shape. A period's factor uses earlier ones only."""
        constant, matrix = self.weights(trailing_exposures(exposures, window))
        return constant + np.einsum("tgh,th->tg", matrix, trailing(defaults, window))


def fit_contagion(
    levels: tuple[str, ...],
    exposures: Floats,  # (periods, levels), from a year before the sample to its end
    defaults: Floats,  # (periods, levels)
    window: int,
) -> Contagion:
    at_risk = trailing_exposures(exposures, window)[window:]
    failed = trailing(defaults, window)[window:]
    regressions = []
    for level in range(len(levels)):
        known = at_risk[:, level] > 0
        own = failed[known, level] / at_risk[known, level]
        total = failed[known].sum(axis=1) / at_risk[known].sum(axis=1)
        regressors = np.column_stack([np.ones_like(total), total])
        coefficients = np.linalg.lstsq(regressors, own)[0]
        deviation = np.std(own - regressors @ coefficients, ddof=1) if len(own) > 2 else 0.0
        regressions.append((*coefficients, deviation if deviation > 1e-12 else 0.0))
    intercepts, slopes, deviations = np.array(regressions).T.tolist()
    return Contagion(levels=levels, intercepts=intercepts, slopes=slopes, deviations=deviations)


def counts_by_level(
    counts: pd.DataFrame, column: str, levels: tuple[str, ...], periods: range
) -> tuple[Floats, Floats]:
    """Exposures and defaults, each (periods, levels), from rows that have both."""
    sums = counts.groupby(["period", column])[["exposures", "defaults"]].sum()
    grid = sums.reindex(pd.MultiIndex.from_product([periods, levels]), fill_value=0)
    exposures, defaults = grid.to_numpy(float).T.reshape(2, len(periods), len(levels))
    return exposures, defaults


def trailing(counts: Floats, window: int) -> Floats:
    """For each period, the sum over the `window` periods before it."""
    total = np.cumsum(np.pad(counts, ((window + 1, 0), (0, 0))), axis=0)
    return (total[window:] - total[:-window])[: len(counts)]


def trailing_exposures(exposures: Floats, window: int) -> Floats:
    """As `trailing`, but zero until a level has a whole year behind it."""
    seasoned = trailing(np.sign(np.cumsum(exposures, axis=0)), window) == window
    return np.where(seasoned, trailing(exposures, window), 0.0)
