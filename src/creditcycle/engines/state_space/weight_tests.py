"""Whether importance weights have a variance, from the largest of them (cohort paper, section 3).

Their excesses over a high threshold are generalised Pareto with a shape ξ, and the variance exists
where ξ is under ½. Each test is of ξ = ½ against more, so a small p-value says that there is none.
"""

from typing import NamedTuple

import numpy as np
import scipy  # loads `stats` and `optimize` on first use, which spares every start half a second
from scipy.special import ndtr

from creditcycle.records import Floats

_NULL = 0.5


class WeightTest(NamedTuple):
    test: str
    shape: float  # the estimate of ξ behind it
    statistic: float
    p_value: float


def variance_tests(log_ratios: Floats) -> list[WeightTest]:
    """From the logarithms of the largest weights over the next largest. Monahan's test uses Hill's
    estimate, and Koopman and Shephard's three the likelihood of the excesses."""
    root, hill = np.sqrt(len(log_ratios)), log_ratios.mean()
    excess = np.expm1(np.minimum(log_ratios, 300))
    excess = np.maximum(excess / np.median(excess), 1e-12)
    shape, height = _estimate(excess)
    scale = scipy.optimize.brentq(
        lambda b: 3 * np.mean(excess / (2 * b + excess)) - 1, 1e-13, 2 * excess.max()
    )
    score = np.sum(4 * np.log1p(excess / (2 * scale)) - 6 * excess / (2 * scale + excess))
    gain = max(height - scipy.stats.genpareto.logpdf(excess, _NULL, scale=scale).sum(), 0.0)
    ratio = 2 * gain * (shape > _NULL)
    # Under the null, √n times the error has a deviation of ξ for Hill's, and 1 + ξ for the other.
    normal = {
        "monahan": (hill, root * (hill - _NULL) / _NULL),
        "wald": (shape, root * (shape - _NULL) / (1 + _NULL)),
        "score": (shape, (1 + _NULL) * score / root),
    }
    tests = [WeightTest(name, own, z, ndtr(-z)) for name, (own, z) in normal.items()]
    # Half of the ratio's distribution is at 0, and half is a chi-square's.
    return [
        *tests,
        WeightTest("likelihood_ratio", shape, ratio, ndtr(-(ratio**0.5)) if ratio else 1.0),
    ]


def _estimate(excess: Floats) -> tuple[float, float]:
    """ξ and the log-likelihood. Given θ = ξ/scale, the best ξ is the mean of log(1 + θ·excess)."""

    def profile(x: Floats) -> tuple[Floats, Floats]:
        theta = np.expm1(np.where(x == 0, 1e-9, x)) / excess.max()
        shape = np.log1p(theta[..., None] * excess).mean(axis=-1)
        return shape, -len(excess) * (np.log(shape / theta) + shape + 1)

    # Below ξ = −1 the likelihood has no bound.
    grid = np.arange(-10, 20 + np.log(excess.max()), 0.25)
    grid = grid[profile(grid)[0] > -1]
    best = grid[profile(grid)[1].argmax()]
    bounds = (max(best - 0.25, grid[0]), best + 0.25)
    shape, height = profile(
        scipy.optimize.minimize_scalar(lambda x: -profile(x)[1], bounds=bounds).x
    )
    return float(shape), float(height)
