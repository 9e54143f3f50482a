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


class States(NamedTuple):
    positions: Floats  # (chains, n) whitened
    heights: Floats  # (chains,)
    gradients: Floats  # (chains, n)


class Whitened:
    """A log-density in the coordinates in which a Gaussian near it is the standard one."""

    def __init__(self, log_density: LogDensity, mode: Floats, covariance: Floats) -> None:
        self._log_density, self._mode = log_density, mode
        self._root = np.linalg.cholesky(covariance)

    def points(self, positions: Floats) -> Floats:  # (..., n)
        return self._mode + positions @ self._root.T

    def at(self, positions: Floats) -> States:
        heights, gradients = self._log_density(self.points(positions))
        gradients = np.where(np.isfinite(heights)[:, None], gradients, 0.0) @ self._root
        return States(positions, heights, gradients)


class MarkovChains(NamedTuple):
    points: Floats  # (draws, chains, n)
    positions: Floats  # the same, whitened
    heights: Floats  # (draws, chains)
    acceptance: float
    step: float


def run_chains(
    log_density: LogDensity,
    mode: Floats,  # (n,)
    covariance: Floats,  # (n, n), roughly the posterior's
    length: int,
    rng: np.random.Generator,
    warm_up: int = WARM_UP,
) -> MarkovChains:
    whitened = Whitened(log_density, mode, covariance)
    states = whitened.at(rng.standard_normal((CHAINS, len(mode))))
    # A start that the Gaussian overrates by far, or that lies outside, begins nearer to the mode.
    top = log_density(mode[None])[0][0]
    for shrink in (0.6, 0.5, 0.0):
        if (poor := ~(states.heights > top - len(mode) - 5)).any():
            states = whitened.at(states.positions * np.where(poor, shrink, 1.0)[:, None])

    step, kept, accepted = min(0.5, len(mode) ** -0.25), [], []
    for iteration in range(warm_up + length):
        states, chance = transition(whitened, states, step, rng)
        if iteration < warm_up:
            step *= np.exp(1.5 * (chance - _ACCEPTANCE) / np.sqrt(1 + iteration / 2))
        else:
            kept.append(states)
            accepted.append(chance)
    positions, heights, _ = map(np.array, zip(*kept, strict=True))
    acceptance = float(np.mean(accepted))
    return MarkovChains(whitened.points(positions), positions, heights, acceptance, step)


def transition(
    whitened: Whitened, states: States, step: float, rng: np.random.Generator
) -> tuple[States, float]:
    """Each chain's next state, and the mean chance that its trajectory was accepted."""
    count = len(states.heights)
    leapfrogs = int(np.clip(np.round(rng.uniform(*_TURN) / step), 2, _MOST_LEAPFROGS))
    # Steps of several sizes let a chain out of a place where the usual one is unstable.
    sizes = step * rng.uniform(0.6, 1.4, (count, 1))
    momentum = rng.standard_normal(states.positions.shape)
    energy = 0.5 * np.sum(momentum**2, axis=1) - states.heights
    trial, lost = states, np.zeros(count, bool)
    for _ in range(leapfrogs):
        momentum = momentum + 0.5 * sizes * trial.gradients
        # A trajectory that has diverged is refused anyway, and is not followed further.
        onwards = trial.positions + sizes * momentum
        trial = whitened.at(np.where(lost[:, None], states.positions, onwards))
        momentum = momentum + 0.5 * sizes * trial.gradients
        with np.errstate(over="ignore"):
            error = 0.5 * np.sum(momentum**2, axis=1) - trial.heights - energy
        lost |= ~(error < 50)
        momentum[lost] = trial.gradients[lost] = 0.0
    chance = np.where(lost, 0.0, np.exp(-np.maximum(error, 0)))
    moves = rng.random(count) < chance
    pairs = zip(trial, states, strict=True)
    return States(*(np.where(moves, new.T, old.T).T.copy() for new, old in pairs)), chance.mean()


def effective_sizes(points: Floats) -> Floats:  # (draws, chains, n) -> (n,)
    """How many independent draws each coordinate's are worth, by Geyer's initial positive
    sequence. Chains that disagree count as correlated at every lag."""
    length, chains, _ = points.shape
    variance = np.maximum(points.var(axis=(0, 1), ddof=1), 1e-300)
    lags = range(1, length - length % 2)
    gaps = [np.mean((points[lag:] - points[:-lag]) ** 2, axis=(0, 1)) for lag in lags]
    correlations = 1 - np.array([0 * variance, *gaps]) / (2 * variance)
    pairs = correlations[::2] + correlations[1::2]
    time = 2 * np.sum(pairs * np.minimum.accumulate(pairs > 0), axis=0) - 1
    return length * chains / np.maximum(time, 1.0)
