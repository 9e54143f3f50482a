"""One posterior's mode and draws from those of the sample before it.

A year more of data changes a posterior little. So the search begins at the earlier mode. The
earlier draws serve again too, once each posterior is whitened by its own mode and curvature: they
are weighted by the ratio of the two densities (Chopin, 2002). When their weights have grown uneven
they are resampled and each takes a step or two of Hamiltonian Monte Carlo. Where the new data
change too much for that, the chains are run afresh.
"""

from collections.abc import Callable, Hashable

import numpy as np
from scipy.special import softmax

from creditcycle.estimation.hmc import CHAINS, LogDensity, States, Whitened, run_chains, transition
from creditcycle.estimation.objective import Objective
from creditcycle.estimation.optimum import Optimum, confirm, multistart
from creditcycle.records import Floats

# The draws take a step for each of these that the effective share of their weights is under.
_MOVES = (0.6, 0.2)
_LEAST_SHARE, _FEWEST = 0.04, 2 * CHAINS  # effective draws, under either of which they are given up


class WarmStart:
    """Handed to one model's fits in turn. Each depends on those before it, and on no later one."""

    def __init__(self) -> None:
        self._key: Hashable = None
        self._positions = np.empty((0, 0))  # (draws, n) whitened, chain after chain
        self._drawn_at = np.empty(0)  # (draws,) the log-density that each is a draw from
        self._step = 0.0
        self.last_mode: Optimum | None = None

    def mode(self, objective: Objective) -> Optimum | None:
        """The one that a search finds from `last_mode`, if it finds one."""
        last, coordinates = self.last_mode, objective.coordinates
        if not (last and last.converged):
            return None
        if last.objective.coordinates.meaning != coordinates.meaning:
            return None
        start = coordinates.points(last.objective.coordinates.values(last.point[None]))
        if objective(start)[0][0] == -np.inf:
            return None
        most = coordinates.design.spec.estimation.max_iterations
        found = confirm(objective, multistart(objective, start, most, last.metric(1e-3)), most)
        return found if found.converged else None

    def draws(
        self,
        key: Hashable,  # equal for posteriors whose coordinates mean the same
        log_density: LogDensity,
        heights: Callable[[Floats], Floats],  # the same without its gradient
        mode: Floats,  # (n,)
        covariance: Floats,  # (n, n)
        length: int,
        rng: np.random.Generator,
    ) -> Floats:  # (length, chains, n)
        whitened = Whitened(log_density, mode, covariance)
        if (key, length) == self._key:
            found = self._reused(whitened, heights(whitened.points(self._positions)), rng)
            if found is not None:
                # Copies of one draw stay neighbours in a chain, where they count as correlated.
                return whitened.points(found).reshape(CHAINS, length, -1).swapaxes(0, 1)
        chains = run_chains(log_density, mode, covariance, length, rng)
        self._key, self._step = (key, length), chains.step
        self._positions = chains.positions.swapaxes(0, 1).reshape(-1, len(mode))
        self._drawn_at = chains.heights.T.ravel()
        return chains.points

    def _reused(
        self, whitened: Whitened, heights: Floats, rng: np.random.Generator
    ) -> Floats | None:
        if not np.isfinite(heights).any():
            return None
        weights = softmax(heights - self._drawn_at)
        if (effective := 1 / (weights @ weights)) < max(_LEAST_SHARE * len(weights), _FEWEST):
            return None
        evenly = (np.arange(len(weights)) + rng.random()) / len(weights)
        chosen = np.searchsorted(np.cumsum(weights)[:-1], evenly, "right")
        if not (moves := sum(effective < share * len(weights) for share in _MOVES)):
            return self._positions[chosen]
        distinct, copy = np.unique(chosen, return_inverse=True)
        states = States(*(each[copy] for each in whitened.at(self._positions[distinct])))
        for _ in range(moves):
            states = transition(whitened, states, self._step, rng)[0]
        self._positions, self._drawn_at = states.positions, states.heights
        return states.positions
