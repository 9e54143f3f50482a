"""From importance weights to a likelihood, and how far to trust it.

A weight is a product over the periods, so its variance grows exponentially with their number. A
long sample is therefore cut into segments so long that each is tied only to its neighbours. Then

    E[w₁w₂w₃…] = E[w₁w₂]·E[w₂w₃]… / (E[w₂]…),

whose Monte Carlo variance grows only linearly. With one or two segments it is the plain average.
Log-weights are (segments, 2, pairs), where the second axis holds a draw and its antithetic twin.
"""

from typing import NamedTuple

import numpy as np

from creditcycle.errors import Notice
from creditcycle.records import Floats, Indices
from creditcycle.severities import Severity

_SHORTEST_SEGMENT = 48
_SEGMENT_VARIANCE = 0.25  # of a segment's log-weight, unless it is of the shortest length
_TAIL = 50  # weights, as in the cohort paper
_MOST_ERROR = 0.1
_FEWEST_EFFECTIVE = 100


class Quality(NamedTuple):
    """Named as in `FitSummary`."""

    log_likelihood_se: float
    effective_sample_size: float
    tail_index: float | None


def together(first: Quality, second: Quality) -> Quality:
    """Of the sum of two independent estimates."""
    tails = [each.tail_index for each in (first, second) if each.tail_index is not None]
    return Quality(
        float(np.hypot(first.log_likelihood_se, second.log_likelihood_se)),
        min(first.effective_sample_size, second.effective_sample_size),
        min(tails, default=None),
    )


def segments(by_period: Floats) -> Indices:  # (periods, 2, pairs) -> (periods,)
    log_weights = by_period.reshape(len(by_period), -1)
    numbers, first = np.zeros(len(log_weights), "i4"), 0
    if not log_weights.sum(axis=0).var() > 2 * _SEGMENT_VARIANCE:
        return numbers
    totals = np.cumsum(np.vstack([np.zeros_like(log_weights[0]), log_weights]), axis=0)
    for end in range(_SHORTEST_SEGMENT, len(numbers) - _SHORTEST_SEGMENT + 1):
        long_enough = end - first >= _SHORTEST_SEGMENT
        if long_enough and (totals[end] - totals[first]).var() > _SEGMENT_VARIANCE:
            numbers[end:] += 1
            first = end
    return numbers


def log_mean(log_weights: Floats) -> tuple[float, Floats]:
    """The log of the mean weight with Durbin and Koopman's correction for the bias of taking a
    logarithm, and its derivatives in the log-weights."""
    windows, signs = _windows(log_weights)
    relative, log_means = _relative(windows)
    pairs, count = relative.mean(axis=1), windows.shape[2]
    squares = np.mean(pairs**2, axis=1)
    height = signs @ (log_means + (squares - 1) / (2 * (count - 1)))
    shares = signs[:, None] * (1 + (pairs - squares[:, None]) / (count - 1)) / (2 * count)
    own = relative * shares[:, None]
    if len(log_weights) == 1:
        return float(height), own
    slopes, joined = np.zeros_like(log_weights), len(log_weights) - 1
    slopes[:-1] += own[:joined]
    slopes[1:] += own[:joined]
    slopes[1:-1] += own[joined:]
    return float(height), slopes


def quality(log_weights: Floats) -> Quality:
    """Of a long sample: the worst window's effective size, and the windows' common tail index."""
    windows, signs = _windows(log_weights)
    relative = _relative(windows)[0]
    influence = signs @ relative.mean(axis=1)
    ordered = np.sort(windows[signs > 0].reshape((signs > 0).sum(), -1))
    tail = ordered[:, -1 - min(_TAIL, ordered.shape[1] // 4) :]
    excess = np.mean(tail[:, 1:] - tail[:, :1])  # Hill's estimator is its inverse
    return Quality(
        log_likelihood_se=float(influence.std(ddof=1) / np.sqrt(len(influence))),
        effective_sample_size=float(ordered.shape[1] / np.mean(relative**2, axis=(1, 2)).max()),
        tail_index=float(1 / excess) if excess > 1e-12 else None,
    )


def spans(log_weights: Floats, segments: Indices) -> dict[tuple[int, int], Floats]:
    """The log-weights (draws,) of each window whose mean multiplies the likelihood, by the places
    of its first and last period."""
    windows, signs = _windows(log_weights)
    held = [np.flatnonzero(np.isin(segments, (k, k + 1))) for k in range((signs > 0).sum())]
    return {(own[0], own[-1]): each.ravel() for own, each in zip(held, windows, strict=False)}


def complaints(found: Quality) -> list[Notice]:
    faults = []
    if found.log_likelihood_se > _MOST_ERROR:
        faults.append(f"the log-likelihood's Monte Carlo error is {found.log_likelihood_se:.2g}")
    if found.effective_sample_size < _FEWEST_EFFECTIVE:
        faults.append(f"the draws count for only {found.effective_sample_size:.0f}")
    # The tail index is itself so noisy that it falls under 2 in some good fits.
    severity: Severity = "caution" if faults else "info"
    if found.tail_index is not None and found.tail_index < 2:
        faults.append(
            f"the weights' tail index is {found.tail_index:.2g}, and under 2 they have no "
            "variance, so that the Monte Carlo error may be larger than it seems"
        )
    message = (
        f"Importance sampling is poor here: {'; '.join(faults)}. Raise estimation.draws, and see "
        "whether another estimation.seed changes the estimates."
    )
    return [Notice("poor_importance_weights", message, severity)] if faults else []


def _windows(log_weights: Floats) -> tuple[Floats, Floats]:
    """The log-weights of each pair of neighbours and of each overlap, and their signs."""
    if len(log_weights) == 1:
        return log_weights, np.ones(1)
    joined, overlaps = log_weights[:-1] + log_weights[1:], log_weights[1:-1]
    return np.concatenate([joined, overlaps]), np.repeat([1.0, -1.0], [len(joined), len(overlaps)])


def _relative(windows: Floats) -> tuple[Floats, Floats]:
    """The weights divided by their window's mean, and the logarithms of those means."""
    top = windows.max(axis=(1, 2), keepdims=True)
    scaled = np.exp(windows - top)
    means = scaled.mean(axis=(1, 2), keepdims=True)
    return scaled / means, (top + np.log(means)).ravel()
