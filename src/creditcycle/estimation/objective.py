"""An engine's likelihood as a function of the search's coordinates."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from creditcycle.design.zero_count_prior import Prior
from creditcycle.estimation.priors import WeakPrior
from creditcycle.estimation.transforms import Transform
from creditcycle.records import Floats
from creditcycle.work import Progress


class Evaluation(NamedTuple):
    parts: Floats  # (points, periods) of the log-likelihood; (points, 1) if it does not split
    gradient: Floats  # (points, parameters)


Likelihood = Callable[[Floats, bool], Evaluation]
"""Of values (points, parameters). If the flag is set, a point that the search must not visit
has a log-likelihood of −∞."""

_STEP = 1e-5
_POINTS_AT_ONCE = 64


class Tolerances(NamedTuple):
    """In log-likelihood."""

    bfgs: float  # a run stops when it expects to gain less
    newton: float  # a search has converged when a Newton step would gain less
    agreement: float  # starts this close found the same maximum


class ProgressReporter:
    """Reports progress at each evaluation, which is also where a job can be cancelled. Nobody
    knows how many a search will take, so the share only approaches 1 past the `usual` number."""

    def __init__(self, progress: Progress, usual: int) -> None:
        self._progress, self._usual, self._count = progress, usual, 0

    def __call__(self) -> None:
        self._count += 1
        self._progress(self._count / np.hypot(self._count, self._usual))


@dataclass(frozen=True)
class Objective:
    likelihood: Likelihood
    coordinates: Transform
    prior: Prior
    reporter: ProgressReporter
    weak_prior: WeakPrior | None = None
    for_weights: Likelihood | None = None  # a quicker one, if there is; its gradient is not read

    @property
    def tolerances(self) -> Tolerances:
        """A posterior's mode is only where its draws begin, so it may be rough."""
        return Tolerances(1e-4, 0.05, 0.2) if self.weak_prior else Tolerances(1e-7, 1e-6, 0.01)

    def __call__(self, points: Floats) -> tuple[Floats, Floats]:
        """The height (points,) to maximise, −∞ where it has none, and its gradient."""
        values = self.coordinates.values(points)
        parts, imagined, gradient = self._evaluate(points, values, guarded=True)
        height = parts.sum(axis=1) + imagined
        valid = np.isfinite(height + gradient.sum(axis=1)) & self.coordinates.stationary(values)
        return np.where(valid, height, -np.inf), gradient

    def curvature(self, point: Floats) -> tuple[Floats, Floats]:
        """Minus the Hessian (free, free) and each period's score (free, periods), by central
        differences of the exact gradient and of each period's log-likelihood."""
        steps = _STEP * np.eye(len(point))
        if self.weak_prior:  # it only guides the draws, so differences to one side will do
            gradient = self._differenced(np.vstack([point, point + steps]))[1]
            hessian = np.nan_to_num((gradient[0] - gradient[1:]) / _STEP, posinf=0, neginf=0)
            return (hessian + hessian.T) / 2, np.zeros((len(point), 1))
        points = np.stack([point + steps, point - steps], axis=1).reshape(-1, len(point))
        parts, gradient = self._differenced(points)
        with np.errstate(invalid="ignore"):
            hessian = (gradient[1::2] - gradient[::2]) / (2 * _STEP)
            scores = (parts[::2] - parts[1::2]) / (2 * _STEP)
        return np.nan_to_num((hessian + hessian.T) / 2, posinf=0, neginf=0), scores

    def _differenced(self, points: Floats) -> tuple[Floats, Floats]:
        batches = np.split(points, range(_POINTS_AT_ONCE, len(points), _POINTS_AT_ONCE))
        answers = [self._evaluate(b, self.coordinates.values(b), guarded=False) for b in batches]
        parts, gradient = (np.concatenate([answer[k] for answer in answers]) for k in (0, 2))
        return parts, gradient

    def _evaluate(
        self, points: Floats, values: Floats, *, guarded: bool
    ) -> tuple[Floats, Floats | float, Floats]:
        self.reporter()
        parts, slopes = self.likelihood(values, guarded)
        imagined, pull = self.prior(values) if self.prior else (0.0, 0.0)
        with np.errstate(invalid="ignore", over="ignore"):
            if self.weak_prior is None:
                return parts, imagined, self.coordinates.gradient(points, slopes + pull)
            log_prior, in_points, in_values = self.weak_prior(points, values)
            gradient = self.coordinates.gradient(points, slopes + pull + in_values)
            return parts, imagined + log_prior, gradient + in_points
