"""The simulated likelihood: importance sampling with antithetic draws and common random numbers.

Let r(x) be what a site's log-likelihood has beyond its parabola at the mode, x = z'(f − mode). The
importance density is Laplace's Gaussian times exp(a·x − c·x²/2) for each site. These tilts come
from expectation propagation, and are then held fixed while the mode follows the parameters. So

    log L = base + log E exp Σ (r(x) − a·x + c·x²/2),

where `base` is Laplace's formula for the tilted Gaussian and the sum is a draw's log-weight.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from creditcycle import kernel
from creditcycle.design.sample import Sample
from creditcycle.engines.state_space import expectation_propagation, weights
from creditcycle.engines.state_space.dynamics import lag_places
from creditcycle.estimation.objective import Evaluation
from creditcycle.records import Floats, Indices
from creditcycle.work import thread_count

_PILOT_PAIRS = 128
_PAIRS_AT_ONCE = 4_096

Average = Callable[[Floats], Floats | None]
"""Is shown the log-weights (segments, 2, pairs). Gives the derivatives in them of what it makes of
them, or None if no gradient is wanted."""


@dataclass(frozen=True)
class Density:
    mode: Floats  # (periods × factors,) where the search for the mode starts
    tilts: Floats  # (sites, 2) a and c
    segments: Indices  # (periods,) which of a draw's log-weights each period adds to
    seed: int
    pairs: int


class ImportanceSample(NamedTuple):
    log_likelihood: float
    quality: weights.Quality


def needs_simulation(sample: Sample) -> bool:
    """Laplace's likelihood is exact where factors reach only Gaussian blocks."""
    wanted = sample.design.spec.estimation.method == "importance_sampling"
    return wanted and any(not b.family.is_gaussian and b.loadings.nnz for b in sample.blocks)


def tilts(sample: Sample, lags: Indices, values: Floats, mode: Floats, stand_ins: Floats) -> Floats:
    """The stand-ins (sites, 2), less each site's parabola at the mode."""
    return kernel.native().state_space_tilts(sample.blocks, lags, values, mode, stand_ins)


def simulate(
    sample: Sample, lags: Indices, values: Floats, density: Density, average: Average
) -> tuple[float, Floats]:
    """`base`, and the gradient of `base` plus the average."""
    native = kernel.native().state_space_importance
    return native(sample.blocks, lags, values, density, average, thread_count())


class SimulatedLikelihood:
    """A `Likelihood` whose importance density is fitted at `values`, and is good near them."""

    def __init__(self, sample: Sample, values: Floats, draws: int) -> None:
        self._sample, self._lags = sample, lag_places(sample.design)
        periods = len(sample.periods)
        found = expectation_propagation.smooth(sample, self._lags, values)
        means = found.means.ravel()
        own = tilts(sample, self._lags, values, means, found.stand_ins)
        pilot = Density(means, own, np.arange(periods, dtype="i4"), 0, _PILOT_PAIRS)
        self.density = replace(
            pilot,
            segments=weights.segments(self._log_weights(values, pilot)[1]),
            seed=sample.design.spec.estimation.seed,
            pairs=(draws + 1) // 2,
        )

    def __call__(self, values: Floats, guarded: bool) -> Evaluation:
        heights, gradients = zip(*map(self._differentiate, values), strict=True)
        return Evaluation(np.array(heights)[:, None], np.array(gradients))

    def at(self, values: Floats) -> ImportanceSample:
        base, log_weights = self._log_weights(values, self.density)
        return ImportanceSample(
            base + weights.log_mean(log_weights)[0], weights.quality(log_weights)
        )

    def largest_log_weights(
        self, values: Floats, count: int, seed: int
    ) -> dict[tuple[int, int], Floats]:
        """For each of `weights.spans`, (count,) in rising order."""
        largest: dict[tuple[int, int], Floats] = {}
        for batch, first in enumerate(range(0, self.density.pairs, _PAIRS_AT_ONCE)):
            pairs = min(_PAIRS_AT_ONCE, self.density.pairs - first)
            own = int(np.random.default_rng([seed, batch]).integers(2**63))
            found = self._log_weights(values, replace(self.density, seed=own, pairs=pairs))[1]
            for span, logs in weights.spans(found, self.density.segments).items():
                largest[span] = np.sort(np.append(largest.get(span, []), logs))[-count:]
        return largest

    def _differentiate(self, values: Floats) -> tuple[float, Floats]:
        found = []

        def average(log_weights: Floats) -> Floats:
            height, slopes = weights.log_mean(log_weights)
            found.append(height)
            return slopes

        base, gradient = simulate(self._sample, self._lags, values, self.density, average)
        return base + found[0], gradient

    def _log_weights(self, values: Floats, density: Density) -> tuple[float, Floats]:
        found: list[Floats] = []
        return simulate(self._sample, self._lags, values, density, found.append)[0], found[0]
