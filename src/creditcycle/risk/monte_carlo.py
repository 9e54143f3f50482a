"""Means and bands over paths with their standard errors, from one block of paths at a time.

More paths do not lessen the error of having only so many draws of the parameters. It shows between
the `groups` of a `Future`. They are few, so their spread is rough: a standard error is the larger
of the one between groups and the one between paths.
"""

from typing import NamedTuple

import numpy as np

from creditcycle.records import Floats

_ROUNDING = 1e-12  # a standard error under this share of its figure is the arithmetic's own


class Figure(NamedTuple):
    value: Floats
    se: Floats

    @classmethod
    def of_batches(cls, batches: Floats, groups: int) -> "Figure":  # (..., batches)
        """From equally precise estimates, of each group in turn."""
        se = batches.std(axis=-1, ddof=1) / np.sqrt(batches.shape[-1])
        se = with_groups(se, group_means(batches, groups))
        return cls(batches.mean(axis=-1), se).tidied()

    def tidied(self) -> "Figure":
        return Figure(self.value, np.where(self.se < _ROUNDING * np.abs(self.value), 0.0, self.se))

    def named(self, name: str) -> dict[str, Floats]:
        """As two columns."""
        return {name: np.ravel(self.value), f"{name}_se": np.ravel(self.se)}


def group_means(values: np.ndarray, groups: int) -> Floats:  # (..., paths) -> (..., groups)
    """Of whole turns, for standard errors only. A lone group needs no mean, and has 0."""
    lead, turns = values.shape[:-1], values.shape[-1] // groups
    if groups == 1 or not turns:
        return np.zeros((*lead, groups))
    return np.full(turns, 1 / turns) @ values[..., : turns * groups].reshape(*lead, turns, groups)


def with_groups(se: Floats, estimates: Floats) -> Floats:  # (...), (..., groups) -> (...)
    """The standard error between paths, or that between the groups' estimates if it is larger."""
    groups = estimates.shape[-1]
    return se if groups == 1 else np.maximum(se, estimates.std(axis=-1, ddof=1) / np.sqrt(groups))


def ratio(above: Floats, below: Floats) -> Floats:  # (..., batches)
    """Batches of the ratio of two means, by the delta method. NaN where it is over zero."""
    mean = below.mean(axis=-1, keepdims=True)
    mean = np.where(mean > 0, mean, np.nan)
    value = above.mean(axis=-1, keepdims=True) / mean
    return value + (above - value * below) / mean


def band(values: Floats, level: float, groups: int) -> Floats:
    """The mean, the two ends of the central `level` and the median; each with its variance and, up
    to a constant, each group's estimate. From (..., paths) to (4, 2 + groups, ...)."""
    ordered, count = np.sort(values, axis=-1), values.shape[-1]

    def at(share: float) -> Floats:
        below, part = divmod(min(max(share * (count + 1 / 3) - 2 / 3, 0), count - 1), 1)
        low, high = ordered[..., int(below)], ordered[..., min(int(below) + 1, count - 1)]
        return low + part * (high - low)

    def by_group(of_paths: np.ndarray) -> Floats:
        return np.moveaxis(group_means(of_paths, groups), -1, 0)

    figures = [(values.mean(axis=-1), values.var(axis=-1, ddof=1) / count, *by_group(values))]
    for share in ((1 - level) / 2, (1 + level) / 2, 0.5):
        # Quantiles two binomial standard deviations to either side are four standard errors apart.
        reach = 2 * np.sqrt(share * (1 - share) / count)
        quantile, span = at(share), at(share + reach) - at(share - reach)
        above = by_group(values > quantile[..., None])
        figures.append((quantile, (span / 4) ** 2, *(above * span / (2 * reach))))
    return np.array(figures)


class Bands:
    """Pools `band` over blocks of paths. Quantiles are averaged, so no block outlives its turn."""

    def __init__(self, shape: tuple[int, ...], paths: int, groups: int) -> None:
        self._sums, self._paths = np.zeros((4, 2 + groups, *shape)), paths

    def add(self, figures: Floats, paths: int, rows: slice = slice(None)) -> None:
        weight = paths / self._paths
        self._sums[:, 0, rows] += weight * figures[:, 0]
        self._sums[:, 1, rows] += weight**2 * figures[:, 1]
        self._sums[:, 2:, rows] += weight * figures[:, 2:]

    def figures(self) -> list[Figure]:
        """The mean, the lower end, the upper end and the median."""
        return [
            Figure(own[0], with_groups(np.sqrt(own[1]), np.moveaxis(own[2:], 0, -1))).tidied()
            for own in self._sums
        ]

    @property
    def variance_between_paths(self) -> Floats:
        """Of the mean."""
        return self._sums[0, 1]

    @property
    def median(self) -> Figure:
        return self.figures()[-1]

    def named(self, name: str) -> dict[str, Floats]:
        mean, lower, upper, _ = self.figures()
        return mean.named(name) | lower.named(f"{name}_lower") | upper.named(f"{name}_upper")
