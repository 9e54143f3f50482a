"""Default rates without counts: a quasi-binomial whose effective number of firms is estimated.

data: (exposures, exposures × rate). shape: (size, reference). A row is as precise as the rate of
n = size × exposures / reference independent firms. That noise belongs to the observed population,
and an obligor's PD is logistic(signal).
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaln, expit, gammaln, log_expit, logit, xlog1py, xlogy

from creditcycle.families.family import DefaultFamily, Terms, binomial_tail
from creditcycle.records import Floats, Indices

_BOUNDS = (1.0, 1e8)
_USUAL_SIZE = 1_000.0  # where no cell can tell
_FEWEST_CHANGES = 3


class Rate(DefaultFamily):
    name = "rate"
    counts_firms = False

    def terms(self, signal: Floats, shape: Floats, data: Floats, observed: bool = False) -> Terms:
        firms, failed = (self.effective(data[..., k], shape) for k in (0, 1))
        survived, pd, survival = firms - failed, expit(signal), expit(-signal)
        choices = gammaln(firms + 1) - gammaln(failed + 1) - gammaln(survived + 1)
        # Rates of 0 and 1 have a probability. Those between have a density, in steps of 1/n.
        steps = np.log(firms) * ((failed > 0) & (survived > 0))
        return Terms(
            choices + steps + failed * log_expit(signal) + survived * log_expit(-signal),
            failed * survival - survived * pd,
            firms * pd * survival,
        )

    def effective(self, exposures: Floats, shape: Floats) -> Floats:
        """The number of independent firms whose rate is as precise as that of these exposures."""
        return exposures * (shape[..., 0] / shape[..., 1])

    def pack(self, exposures: Floats, defaults: Floats) -> Floats:
        return np.column_stack([exposures, defaults])

    def draw(self, rng: np.random.Generator, signal: Floats, shape: Floats, size: Floats) -> Floats:
        """`size` is the exposures. The rate is that of the nearest whole number of firms."""
        firms = np.maximum(np.floor(self.effective(size, shape) + 0.5), 1)
        rates = rng.binomial(firms.astype(int), expit(signal)) / firms
        return np.stack(np.broadcast_arrays(size, size * rates), axis=-1)

    def pooled(self, data: Floats, group: Indices, groups: int) -> tuple[Floats, Floats]:
        reference = data[:, 0].mean()
        sizes = _sizes(data[:, 0] / reference, data[:, 1] / data[:, 0], group, groups)
        firms, failed = sizes[group] @ data / reference
        shapes = np.column_stack([sizes, np.full(groups, reference)])
        return np.full(len(data), logit((failed + 0.5) / (firms + 1))), shapes

    def shape_names(self, block: str, group: str, ratings: Sequence[str]) -> list[str]:
        return [f"{block}.size[{group}]" if group else f"{block}.size", f"{block}.reference"]

    def shape_fields(
        self, data: Floats, group: Indices, groups: Sequence[str]
    ) -> list[dict[str, Any]]:
        """A cell of nothing but zeros is likeliest with no firms, so its size is held."""
        inside = (data[:, 1] > 0) & (data[:, 1] < data[:, 0])
        tells = np.bincount(group, inside, len(groups)) > 0
        free = {"lower": _BOUNDS[0], "upper": _BOUNDS[1], "exchangeable": "defaults.size"}
        fields: list[dict[str, Any]] = []
        shapes = self.pooled(data, group, len(groups))[1]
        for (size, reference), told in zip(shapes.tolist(), tells, strict=True):
            fields.append({"role": "precision", **(free if told else {"fixed": size})})
            fields.append({"role": "standardisation", "fixed": reference})
        return fields

    def observations(self, data: Floats) -> float:
        return len(data)

    def excess_variance(self, firms: Floats, pd: Floats, shape: Floats) -> Floats:
        """Negative where the exposures are fewer than the effective firms."""
        return firms * pd * (1 - pd) * (shape[..., 1] / shape[..., 0] - 1)

    def just_below(self, count: Floats) -> Floats:
        return np.where(count > 0, count * (1 - 1e-12), -1.0)

    def tail(self, count: ArrayLike, firms: ArrayLike, pd: Floats, excess: ArrayLike) -> Floats:
        """The binomial's mass at 0 stays there, and that of each other count is spread about it."""
        size, rate = _matched(firms, pd, excess), np.divide(count, firms)
        failed = size * rate
        tail = binomial_tail(np.maximum(failed / 2, failed - 0.5), size, pd)
        return np.where(rate >= 1, 0.0, tail)

    def log_chance(
        self, count: float, firms: float, pd: Floats, excess: Floats, least_variance: float
    ) -> Floats:
        """Between 0 and 1, the log-density of the rate."""
        size, rate = _matched(firms, pd, excess), count / firms
        variance = 1 / (size * rate + 1) + 1 / (size * (1 - rate) + 1)
        size = size * variance / np.maximum(variance, least_variance)
        a, b = size * rate, size * (1 - rate)
        chance = xlogy(a, pd) + xlog1py(b, -pd) - betaln(a + 1, b + 1) - np.log1p(size)
        return chance + np.log(size) * (0 < rate < 1)


def _matched(exposures: ArrayLike, pd: Floats, excess: ArrayLike) -> Floats:
    """The effective firms of a total with that mean PD and that variance beyond the binomial's."""
    binomial = np.maximum(np.multiply(exposures, pd * (1 - pd)), 1e-300)
    return np.divide(exposures, np.maximum(1 + np.divide(excess, binomial), 1e-14))


def _sizes(weights: Floats, rates: Floats, group: Indices, groups: int) -> Floats:  # (groups,)
    """From the changes between a cell's successive rates, which the cycle moves little."""
    order = np.argsort(group, kind="stable")
    weights, rates, group = weights[order], rates[order], group[order]
    middle = (rates[1:] + rates[:-1]) / 2
    usable = (group[1:] == group[:-1]) & (middle > 0) & (middle < 1)
    at_size_one = middle * (1 - middle) * (1 / weights[1:] + 1 / weights[:-1])
    changes, expected, seen = (
        np.bincount(group[1:], usable * each, groups)
        for each in (1.0, at_size_one, np.diff(rates) ** 2)
    )
    tells = (changes >= _FEWEST_CHANGES) & (seen > 0)
    sizes = expected[tells] / seen[tells]
    starts = np.full(groups, np.median(sizes) if tells.any() else _USUAL_SIZE)
    starts[tells] = sizes
    return np.clip(starts, 2 * _BOUNDS[0], _BOUNDS[1] / 2)
