"""Losses given default that may be exactly 0 or 1.

data: (number of LGDs, Σ log y, Σ log(1 − y), zeros, ones), with the sums over those between.
shape: (precision, odds of 0, odds of 1). Against an LGD between the ends, one of 0 has the odds
odds[0] × exp(−signal), and one of 1 has odds[1] × exp(signal). Those between follow the beta.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import expit

from creditcycle.families.beta import LIMIT, Beta
from creditcycle.families.family import LgdFamily, Terms
from creditcycle.families.ordered_logit import IMAGINED
from creditcycle.records import Floats, Indices

_BETWEEN = Beta()
_UNIFORM = 2.0  # the precision where no LGD lies between the ends


class InflatedBeta(LgdFamily):
    name = "inflated_beta"
    has_ends = True

    def terms(self, signal: Floats, shape: Floats, data: Floats, observed: bool = False) -> Terms:
        count, zeros, ones = data[..., 0], data[..., 3], data[..., 4]
        zero, between, one = _chances(signal, shape)
        beta = _BETWEEN.terms(signal, shape, _between(data), observed)
        ends = zeros * np.log(zero) + (count - zeros - ones) * np.log(between) + ones * np.log(one)
        return Terms(
            beta.log_density + ends,
            beta.score + ones - zeros - count * (one - zero),
            beta.curvature + count * (between * (zero + one) + 4 * zero * one),
        )

    def pooled(self, data: Floats, group: Indices, groups: int) -> tuple[Floats, Floats]:
        """A kind of LGD that never occurs is given half an imagined one."""
        total = data.sum(axis=0, keepdims=True)
        between, signal, precision = _between(total), 0.0, _UNIFORM
        if between[0, 0]:
            signal, precision = (each.item() for each in _BETWEEN.pooled(between, group, 1))
        odds = np.maximum(total[0, 3:], IMAGINED) / max(between[0, 0], IMAGINED)
        shape = [precision, *(odds * np.exp([signal, -signal]))]
        return np.full(len(data), signal), np.tile(shape, (groups, 1))

    def shape_names(self, block: str, group: str, ratings: Sequence[str]) -> list[str]:
        return [f"{block}.precision", f"{block}.odds[0]", f"{block}.odds[1]"]

    def shape_fields(
        self, data: Floats, group: Indices, groups: Sequence[str]
    ) -> list[dict[str, Any]]:
        """What the sample cannot estimate is held at its start."""
        between, starts = _between(data)[:, 0].any(), self.pooled(data, group, 1)[1][0].tolist()
        odds = {"role": "odds", "lower": 1e-12, "upper": 1e12}
        fields = [*_BETWEEN.shape_fields(data, group, groups), odds, odds]
        told = between & np.r_[True, data[:, 3:].any(axis=0)]
        return [
            own if estimable else {"role": own["role"], "fixed": start}
            for own, estimable, start in zip(fields, told, starts, strict=True)
        ]

    def pack(self, lgds: Floats) -> Floats:
        zero, one = lgds <= 0, lgds >= 1
        logs = _BETWEEN.pack(np.where(zero | one, 0.5, lgds))[..., 1:] * ~(zero | one)[..., None]
        return np.stack([np.ones_like(lgds), *np.moveaxis(logs, -1, 0), zero, one], axis=-1)

    def draw_lgds(self, rng: np.random.Generator, signal: Floats, shape: Floats) -> Floats:
        zero, _, one = _chances(signal, shape)
        between, uniform = _BETWEEN.draw_lgds(rng, signal, shape), rng.random(zero.shape)
        return np.select([uniform < zero, uniform > 1 - one], [0.0, 1.0], between)

    def mean(self, signal: Floats, shape: Floats) -> Floats:
        _, between, one = _chances(signal, shape)
        return one + between * expit(signal)

    def variance(self, signal: Floats, shape: Floats) -> Floats:
        (zero, between, one), mean = _chances(signal, shape), self.mean(signal, shape)
        inner = _BETWEEN.variance(signal, shape) + (expit(signal) - mean) ** 2
        return zero * mean**2 + between * inner + one * (1 - mean) ** 2

    def cdf(self, lgd: Floats, signal: Floats, shape: Floats) -> Floats:
        zero, between, one = _chances(signal, shape)
        return zero + between * _BETWEEN.cdf(lgd, signal, shape) + one * (lgd >= 1)

    def quantile(self, share: float | Floats, signal: Floats, shape: Floats) -> Floats:
        zero, between, _ = _chances(signal, shape)
        return _BETWEEN.quantile(np.clip((share - zero) / between, 0, 1), signal, shape)

    def describe(self, signal: Floats, shape: Floats) -> dict[str, Floats]:
        zero, _, one = _chances(signal, shape)
        own = {"mean": self.mean(signal, shape), "mass_at_0": zero, "mass_at_1": one}
        return _BETWEEN.describe(signal, shape) | own


def _chances(signal: Floats, shape: Floats) -> tuple[Floats, Floats, Floats]:
    """Of an LGD of 0, of one between the ends, and of one of 1."""
    tilt = np.exp(np.clip(signal, -LIMIT, LIMIT))
    zero, one = shape[..., 1] / tilt, shape[..., 2] * tilt
    between = 1 / (1 + zero + one)
    return zero * between, between, one * between


def _between(data: Floats) -> Floats:
    """The beta's data."""
    count = data[..., 0] - data[..., 3] - data[..., 4]
    return np.stack([count, data[..., 1], data[..., 2]], axis=-1)
