"""Losses given default (migration paper, equations 20 to 24).

data: (number of LGDs, Σ log y, Σ log(1 − y)). shape: (precision). The mean is logistic(signal).
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import betainc, betaincinv, betaln, digamma, expit, zeta

from creditcycle.families.family import LgdFamily, Terms
from creditcycle.records import Floats, Indices

LIMIT = 100


class Beta(LgdFamily):
    name = "beta"

    def terms(self, signal: Floats, shape: Floats, data: Floats, observed: bool = False) -> Terms:
        count, log_loss, log_recovery = np.moveaxis(data, -1, 0)
        a, b = shapes(signal, shape)
        slope = a * b / (a + b)  # of a in the signal
        score = slope * (log_loss - log_recovery - count * (digamma(a) - digamma(b)))
        information = (
            count * slope**2 * (zeta(2, a) + zeta(2, b))
        )  # ζ(2, x) is the trigamma function
        return Terms(
            (a - 1) * log_loss + (b - 1) * log_recovery - count * betaln(a, b),
            score,
            information - score * (b - a) / (a + b) if observed else information,
        )

    def pooled(self, data: Floats, group: Indices, groups: int) -> tuple[Floats, Floats]:
        # The geometric means of y and 1 − y give a and b through ψ(x) ≈ log(x − ½).
        loss, recovery = np.exp(data[:, 1:].sum(axis=0) / data[:, 0].sum())
        a, b = 0.5 + np.array([loss, recovery]) / (2 * max(1 - loss - recovery, 1e-4))
        return np.full(len(data), np.log(a / b)), np.full((groups, 1), a + b)

    def shape_names(self, block: str, group: str, ratings: Sequence[str]) -> list[str]:
        return [f"{block}.precision"]

    def shape_fields(
        self, data: Floats, group: Indices, groups: Sequence[str]
    ) -> list[dict[str, Any]]:
        return [{"role": "precision", "lower": 0.01, "upper": 1e5}]

    def pack(self, lgds: Floats) -> Floats:
        return np.stack([np.ones_like(lgds), np.log(lgds), np.log1p(-lgds)], axis=-1)

    def draw_lgds(self, rng: np.random.Generator, signal: Floats, shape: Floats) -> Floats:
        return np.clip(rng.beta(*shapes(signal, shape)), 1e-300, 1 - 1e-16)

    def mean(self, signal: Floats, shape: Floats) -> Floats:
        return expit(signal)

    def variance(self, signal: Floats, shape: Floats) -> Floats:
        mean = expit(signal)
        return mean * (1 - mean) / (1 + shape[..., 0])

    def cdf(self, lgd: Floats, signal: Floats, shape: Floats) -> Floats:
        return betainc(*shapes(signal, shape), lgd)

    def quantile(self, share: float | Floats, signal: Floats, shape: Floats) -> Floats:
        return betaincinv(*shapes(signal, shape), share)

    def describe(self, signal: Floats, shape: Floats) -> dict[str, Floats]:
        a, b = shapes(signal, shape)
        return {"mean": a / (a + b), "alpha": a, "beta": b}


def shapes(signal: Floats, shape: Floats) -> tuple[Floats, Floats]:
    """The beta distribution's usual a and b."""
    signal = np.clip(signal, -LIMIT, LIMIT)
    return shape[..., 0] * expit(signal), shape[..., 0] * expit(-signal)
