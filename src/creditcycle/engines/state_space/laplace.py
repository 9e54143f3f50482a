"""Laplace's approximation: the likelihood if the factors were Gaussian around their mode."""

from typing import NamedTuple

import numpy as np

from creditcycle import kernel
from creditcycle.design.sample import Sample
from creditcycle.engines.state_space.dynamics import lag_places
from creditcycle.estimation.objective import Evaluation
from creditcycle.records import Floats, Indices
from creditcycle.work import thread_count


class Approximated(NamedTuple):
    log_likelihoods: Floats  # (points,), −∞ where there is no mode
    gradients: Floats  # (points, parameters)
    modes: Floats  # (points, periods × factors)


def approximate(sample: Sample, lags: Indices, points: Floats, starts: Floats) -> Approximated:
    """At each of `points` (points, parameters), one in each vector lane, on all threads. Newton's
    method begins at `starts`, which has the shape of the modes."""
    native = kernel.native().state_space_laplace
    return Approximated(*native(sample.blocks, lags, points, starts, thread_count()))


class LaplaceLikelihood:
    """A `Likelihood` that starts each point from the mode of the nearest one in its last call."""

    def __init__(self, sample: Sample) -> None:
        self._sample, self._lags = sample, lag_places(sample.design)
        self._points = np.zeros((1, len(sample.design.parameters)))
        self._modes = np.zeros((1, len(sample.periods) * len(self._lags)))

    def __call__(self, values: Floats, guarded: bool) -> Evaluation:
        with np.errstate(over="ignore", invalid="ignore"):
            distances = np.sum(self._points**2, axis=1) - 2 * values @ self._points.T
        starts = self._modes[distances.argmin(axis=1)]
        found = approximate(self._sample, self._lags, np.ascontiguousarray(values), starts)
        if (kept := np.isfinite(found.log_likelihoods)).any():
            self._points, self._modes = values[kept], found.modes[kept]
        return Evaluation(found.log_likelihoods[:, None], found.gradients)
