"""Losses given default (migration paper, equations 20 to 24).

data: (number of LGDs, Σ log y, Σ log(1 − y)). shape: (precision). The mean is logistic(signal).
"""

import numpy as np
from scipy.special import betaln, digamma, expit, zeta

from creditcycle.families.terms import Terms
from creditcycle.records import Floats, Indices

_LIMIT = 100


def terms(signal: Floats, shape: Floats, data: Floats, observed: bool = False) -> Terms:
    count, log_loss, log_recovery = np.moveaxis(data, -1, 0)
    a, b = shapes(signal, shape)
    slope = a * b / (a + b)  # of a in the signal
    score = slope * (log_loss - log_recovery - count * (digamma(a) - digamma(b)))
    information = count * slope**2 * (zeta(2, a) + zeta(2, b))  # ζ(2, x) is the trigamma function
    return Terms(
        (a - 1) * log_loss + (b - 1) * log_recovery - count * betaln(a, b),
        score,
        information - score * (b - a) / (a + b) if observed else information,
    )


def shapes(signal: Floats, shape: Floats) -> tuple[Floats, Floats]:
    """The beta distribution's usual a and b."""
    signal = np.clip(signal, -_LIMIT, _LIMIT)
    return shape[..., 0] * expit(signal), shape[..., 0] * expit(-signal)


def draw(rng: np.random.Generator, signal: Floats, shape: Floats, size: Floats) -> Floats:
    return draw_with_total(rng, signal, shape, size)[0]


def draw_with_total(
    rng: np.random.Generator, signal: Floats, shape: Floats, size: Floats
) -> tuple[Floats, Floats]:
    """The data of `size` LGDs in each cell, and their sum."""
    counts = np.broadcast_to(size, signal.shape).astype(int).ravel()
    cell = np.repeat(np.arange(len(counts)), counts)
    a, b = (each.ravel()[cell] for each in shapes(signal, shape))
    lgd = np.clip(rng.beta(a, b), 1e-300, 1 - 1e-16)
    sums = [np.bincount(cell, each, len(counts)) for each in (np.log(lgd), np.log1p(-lgd), lgd)]
    data = np.stack([counts, *sums[:2]], axis=-1).reshape(*signal.shape, 3)
    return data, sums[2].astype(float).reshape(signal.shape)


def pooled(data: Floats, group: Indices, groups: int) -> tuple[Floats, Floats]:
    # The geometric means of y and 1 − y give a and b through ψ(x) ≈ log(x − ½).
    loss, recovery = np.exp(data[:, 1:].sum(axis=0) / data[:, 0].sum())
    a, b = 0.5 + np.array([loss, recovery]) / (2 * max(1 - loss - recovery, 1e-4))
    return np.full(len(data), np.log(a / b)), np.full((groups, 1), a + b)
