"""Means and bands over paths with their standard errors, from one block of paths at a time."""

from typing import NamedTuple

import numpy as np

from creditcycle.records import Floats

_ROUNDING = 1e-12  # a standard error under this share of its figure is the arithmetic's own


class Figure(NamedTuple):
    value: Floats
    se: Floats

    @classmethod
    def of_batches(cls, batches: Floats) -> "Figure":  # (..., batches)
        """From equally precise and independent estimates."""
        se = batches.std(axis=-1, ddof=1) / np.sqrt(batches.shape[-1])
        return cls(batches.mean(axis=-1), se).tidied()

    def tidied(self) -> "Figure":
        return Figure(self.value, np.where(self.se < _ROUNDING * np.abs(self.value), 0.0, self.se))

    def named(self, name: str) -> dict[str, Floats]:
        """As two columns."""
        return {name: np.ravel(self.value), f"{name}_se": np.ravel(self.se)}


def ratio(above: Floats, below: Floats) -> Floats:  # (..., batches)
    """Batches of the ratio of two means, by the delta method. NaN where it is over zero."""
    mean = below.mean(axis=-1, keepdims=True)
    mean = np.where(mean > 0, mean, np.nan)
    value = above.mean(axis=-1, keepdims=True) / mean
    return value + (above - value * below) / mean


def band(values: Floats, level: float) -> Floats:  # (..., paths) -> (4, 2, ...)
    """The mean, the two ends of the central `level` and the median; each with its variance."""
    ordered, count = np.sort(values, axis=-1), values.shape[-1]

    def at(share: float) -> Floats:
        below, part = divmod(min(max(share * (count + 1 / 3) - 2 / 3, 0), count - 1), 1)
        low, high = ordered[..., int(below)], ordered[..., min(int(below) + 1, count - 1)]
        return low + part * (high - low)

    figures = [(values.mean(axis=-1), values.var(axis=-1, ddof=1) / count)]
    for share in ((1 - level) / 2, (1 + level) / 2, 0.5):
        # Quantiles two binomial standard deviations to either side are four standard errors apart.
        reach = 2 * np.sqrt(share * (1 - share) / count)
        figures.append((at(share), ((at(share + reach) - at(share - reach)) / 4) ** 2))
    return np.array(figures)


class Bands:
    """Pools `band` over blocks of paths. Quantiles are averaged, so no block outlives its turn."""

    def __init__(self, shape: tuple[int, ...], paths: int) -> None:
        self._sums, self._paths = np.zeros((4, 2, *shape)), paths

    def add(self, figures: Floats, paths: int, rows: slice = slice(None)) -> None:
        weight = paths / self._paths
        self._sums[:, 0, rows] += weight * figures[:, 0]
        self._sums[:, 1, rows] += weight**2 * figures[:, 1]

    def figures(self) -> list[Figure]:
        """The mean, the lower end, the upper end and the median."""
        return [Figure(value, np.sqrt(variance)).tidied() for value, variance in self._sums]

    @property
    def median(self) -> Figure:
        return self.figures()[-1]

    def named(self, name: str) -> dict[str, Floats]:
        mean, lower, upper, _ = self.figures()
        return mean.named(name) | lower.named(f"{name}_lower") | upper.named(f"{name}_upper")
