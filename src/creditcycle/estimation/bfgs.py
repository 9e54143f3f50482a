"""BFGS inside a box, from many starts in step, so that one call of a kernel serves them all."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg.blas import dsymv, dsyr2

from creditcycle.estimation.objective import Objective
from creditcycle.records import Floats, Mask

_LONGEST_STEP = 1.5
_MOST_BACKTRACKS = 12
# On a smooth surface few steps are refused. Past this many, and past half of all, it is too rough.
_ROUGH = 60


class BfgsRun:
    """One start. It asks for the height at `trial`, and is told it, until it has `stopped`."""

    def __init__(self, objective: Objective, point: Floats, metric: Floats, tolerance: float):
        """`metric` (free, free) guesses the inverse of minus the Hessian. The run has
        `arrived` when it expects to gain less than `tolerance`."""
        self._lower, self._upper = objective.coordinates.lower, objective.coordinates.upper
        self._metric = np.array(metric, order="F")  # BLAS keeps its upper triangle up to date
        self._tolerance = tolerance
        self.point = self.trial = point
        self.log_likelihood = -np.inf
        self.arrived = self.stopped = False
        self.evaluations = 0
        # The metric times the gradient, which is the direction where no wall is in the way.
        self.gradient = self._newton = self._direction = np.zeros_like(point)
        self._length, self._backtracks, self._refusals = 1.0, 0, 0

    def tell(self, height: float, gradient: Floats) -> None:
        self.evaluations += 1
        step = self.trial - self.point
        promised = float(self.gradient @ step)
        gained = height - self.log_likelihood if height > -np.inf else height
        # The allowance is for rounding in the log-likelihood, which hides the last small gains.
        if gained >= 1e-4 * max(promised, 0.0) - 1e-13 * abs(height) > -np.inf:
            bends = self._learn(step, gradient)
            self.point, self.log_likelihood, self.gradient = self.trial, height, gradient
            self._aim(1.0 if bends or self.evaluations == 1 else 2 * max(self._length, 1.0))
        elif self._backtracks == _MOST_BACKTRACKS or self.evaluations == 1:
            self.stopped = True
        else:
            # Go back to the top of the parabola through what is known, within limits.
            top = 0.5 * promised / (promised - gained) if promised > gained else 0.0
            self._length *= min(max(top, 0.2), 0.5)
            self._backtracks += 1
            self._refusals += 1
            self.stopped = self._refusals > max(_ROUGH, self.evaluations / 2)
        self.trial = np.clip(self.point + self._length * self._direction, self._lower, self._upper)

    def _learn(self, step: Floats, gradient: Floats) -> bool:
        """The BFGS update, if the surface bends downwards along the step. With many parameters
        the time goes to reading the metric, so one product with it serves for the next step too."""
        change, before = self.gradient - gradient, self._newton
        self._newton = dsymv(1.0, self._metric, gradient)
        bend = step @ change
        if not bend > 1e-10 * np.sqrt((step @ step) * (change @ change)):
            return False
        moved = (before - self._newton) / bend
        other = (1 + change @ moved) / (2 * bend) * step - moved
        self._metric = dsyr2(1.0, step, other, a=self._metric, overwrite_a=True)
        self._newton += (other @ gradient) * step + (step @ gradient) * other
        return True

    def _aim(self, length: float) -> None:
        direction = self._newton
        low, high = self.point <= self._lower, self.point >= self._upper
        if low.any() or high.any():
            direction = self._along_walls(direction, low, high)
        self.arrived = self.stopped = bool(direction @ self.gradient < 2 * self._tolerance)
        self._direction, self._backtracks = direction, 0
        self._length = min(length, _LONGEST_STEP / max(np.abs(direction).max(), 1e-300))

    def _along_walls(self, free: Floats, low: Mask, high: Mask) -> Floats:
        """The best direction that keeps still the coordinates which would leave the box."""
        walls = (low & (self.gradient < 0)) | (high & (self.gradient > 0))
        while True:
            direction = free
            if len(at := np.flatnonzero(walls)):
                upper = np.arange(len(free))[:, None] <= at
                columns = np.where(upper, self._metric[:, at], self._metric[at].T)
                held = np.linalg.lstsq(columns[at], free[at])[0]
                direction = np.where(walls, 0.0, free - columns @ held)
            leaving = (low & (direction < 0)) | (high & (direction > 0))
            if not leaving.any():
                return direction
            walls |= leaving


def maximise(objective: Objective, runs: Sequence[BfgsRun], most_evaluations: int) -> None:
    """Step each run until it stops. Once most have converged, those that are both much slower
    and still lower are given up."""
    for count in range(1, most_evaluations + 1):
        active = [run for run in runs if not run.stopped]
        if not active:
            return
        heights, gradients = objective(np.array([run.trial for run in active]))
        for run, height, gradient in zip(active, heights, gradients, strict=True):
            run.tell(height, gradient)
        arrived = [run for run in runs if run.arrived]
        if count % 10 == 0 and 2 * len(arrived) >= len(runs):
            patience = 1.8 * np.median([run.evaluations for run in arrived])
            best = max(run.log_likelihood for run in arrived)
            for run in active:
                run.stopped |= count > patience and run.log_likelihood < best
