"""Draws from the posterior by Hamiltonian Monte Carlo, with all chains in step.

Persistence and scales are far from Gaussian in a short sample, so the curvature at the mode only
sets the metric. The chains move in coordinates that it whitens.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from creditcycle.records import Floats

LogDensity = Callable[[Floats], tuple[Floats, Floats]]
"""Of points (chains, n): the log-density, −∞ outside its support, and its gradient."""

CHAINS = 8
WARM_UP = 16
_ACCEPTANCE = 0.8
# A quarter turn makes a Gaussian's draws independent. Skewed directions need somewhat longer.
_TURN = (1.2, 2.4)
_MOST_LEAPFROGS = 12


class MarkovChains(NamedTuple):
    points: Floats  # (draws, chains, n)
    acceptance: float


def run_chains(
    log_density: LogDensity,
    mode: Floats,  # (n,)
    covariance: Floats,  # (n, n), roughly the posterior's
    length: int,
    rng: np.random.Generator,
    warm_up: int = WARM_UP,
) -> MarkovChains:
    root = np.linalg.cholesky(covariance)

    def whitened(position: Floats) -> tuple[Floats, Floats]:
        heights, gradients = log_density(mode + position @ root.T)
        return heights, np.where(np.isfinite(heights)[:, None], gradients, 0.0) @ root

    position = rng.standard_normal((CHAINS, len(mode)))
    heights, gradients = whitened(position)
    # A start that the Gaussian overrates by far, or that lies outside, begins nearer to the mode.
    top = log_density(mode[None])[0][0]
    for shrink in (0.6, 0.5, 0.0):
        if (poor := ~(heights > top - len(mode) - 5)).any():
            position[poor] *= shrink
            heights, gradients = whitened(position)

    step, kept, accepted = min(0.5, len(mode) ** -0.25), [], []
    for iteration in range(warm_up + length):
        leapfrogs = int(np.clip(np.round(rng.uniform(*_TURN) / step), 2, _MOST_LEAPFROGS))
        # Steps of several sizes let a chain out of a place where the usual one is unstable.
        sizes = step * rng.uniform(0.6, 1.4, (CHAINS, 1))
        momentum = rng.standard_normal(position.shape)
        energy = 0.5 * np.sum(momentum**2, axis=1) - heights
        trial, slopes, lost = position, gradients, np.zeros(CHAINS, bool)
        for _ in range(leapfrogs):
            momentum = momentum + 0.5 * sizes * slopes
            # A trajectory that has diverged is refused anyway, and is not followed further.
            trial = np.where(lost[:, None], position, trial + sizes * momentum)
            reached, slopes = whitened(trial)
            momentum = momentum + 0.5 * sizes * slopes
            with np.errstate(over="ignore"):
                error = 0.5 * np.sum(momentum**2, axis=1) - reached - energy
            lost |= ~(error < 50)
            momentum[lost] = slopes[lost] = 0.0
        chance = np.where(lost, 0.0, np.exp(-np.maximum(error, 0)))
        moves = rng.random(CHAINS) < chance
        position = np.where(moves[:, None], trial, position)
        heights = np.where(moves, reached, heights)
        gradients = np.where(moves[:, None], slopes, gradients)
        if iteration < warm_up:
            step *= np.exp(1.5 * (chance.mean() - _ACCEPTANCE) / np.sqrt(1 + iteration / 2))
        else:
            kept.append(position)
            accepted.append(chance.mean())
    return MarkovChains(mode + np.array(kept) @ root.T, float(np.mean(accepted)))


def effective_sizes(points: Floats) -> Floats:  # (draws, chains, n) -> (n,)
    """How many independent draws each coordinate's are worth, by Geyer's initial positive
    sequence. MarkovChains that disagree count as correlated at every lag."""
    length, chains, _ = points.shape
    variance = np.maximum(points.var(axis=(0, 1), ddof=1), 1e-300)
    lags = range(1, length - length % 2)
    gaps = [np.mean((points[lag:] - points[:-lag]) ** 2, axis=(0, 1)) for lag in lags]
    correlations = 1 - np.array([0 * variance, *gaps]) / (2 * variance)
    pairs = correlations[::2] + correlations[1::2]
    time = 2 * np.sum(pairs * np.minimum.accumulate(pairs > 0), axis=0) - 1
    return length * chains / np.maximum(time, 1.0)
