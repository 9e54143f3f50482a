"""Integrating out the coefficients of the terms without a factor, under a flat prior.

Let F be the log-likelihood with the factors integrated out, b the coefficients that maximise it
given the other parameters, and S minus its Hessian in them there. Laplace's method, once more, adds

    C = (k/2)·log 2π − ½·log|S|,

which depends on the other parameters alone. So the optimum of F + C has the integrated likelihood's
estimates, and b. S and its slopes are differences of F's exact gradient.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, solve_triangular

from creditcycle.design.design import Design
from creditcycle.design.sample import Sample
from creditcycle.engines.state_space import weights
from creditcycle.engines.state_space.laplace import LaplaceLikelihood
from creditcycle.errors import InputError, Notice
from creditcycle.estimation.objective import Evaluation, Likelihood, ProgressReporter
from creditcycle.estimation.optimum import Optimum
from creditcycle.records import Floats, Indices

# Steps, in the coefficients' standard errors and in the search's coordinates.
_FIRST_STEP, _SECOND_STEP, _OUTER_STEP = 1e-4, 3e-3, 1e-3
_DRAW_COST = 4  # each draw of the coefficients needs its own mode, so there are fewer of them
_POINTS_AT_ONCE = 128

INTEGRATED = Notice(
    "coefficients_integrated",
    "The coefficients of terms without a factor are integrated out. The log-likelihood, AIC and "
    "BIC then compare only with models that have the same such terms, also integrated out: for "
    "tests on coefficients, fit with estimation.coefficients plain.",
)


def integrated_places(design: Design) -> Indices:
    offsets = design.having("offset")
    return offsets[design.free[offsets] & (design.spec.estimation.coefficients == "integrated")]


class _Volume(NamedTuple):
    height: float  # C
    gradient: Floats  # (parameters,)
    skew: Floats  # (parameters,) from the coefficients' mode to their mean, to second order


class MarginalLikelihood:
    def __init__(self, sample: Sample, optimum: Optimum, reporter: ProgressReporter) -> None:
        """`optimum` is that of the plain likelihood."""
        self._laplace, self._prior, self._reporter = (
            LaplaceLikelihood(sample),
            sample.prior[0],
            reporter,
        )
        self._places = integrated_places(sample.design)
        self._coordinates = coordinates = optimum.objective.coordinates
        self._own = np.isin(coordinates.places, self._places)
        self._start = coordinates.values(optimum.point[None])[0]
        # (coefficients, parameters): directions in which S is the identity
        self._axes = coordinates.jacobian(optimum.point).T[self._own]
        try:
            self._axes = _whitened(optimum.information[np.ix_(self._own, self._own)], self._axes)
        except LinAlgError:
            raise InputError(
                "The coefficients cannot be integrated out, because the data do not identify them "
                "all. Fit with estimation.coefficients plain to see which."
            ) from None

    def added_to(self, likelihood: Likelihood) -> Likelihood:
        def both(values: Floats, guarded: bool) -> Evaluation:
            parts, gradient = likelihood(values, guarded)
            heights, slopes, _ = zip(*map(self._volume, values), strict=True)
            return Evaluation(parts + np.array(heights)[:, None], gradient + np.array(slopes))

        return both

    def information(self, point: Floats) -> Floats:  # (free, free)
        """Minus the Hessian of C, in the search's coordinates."""
        points = point + np.vstack([0 * point, _OUTER_STEP * np.eye(len(point))[~self._own]])
        slopes = [self._volume(values).gradient for values in self._coordinates.values(points)]
        gradients = self._coordinates.gradient(points, np.array(slopes))
        hessian = np.zeros((len(point),) * 2)
        hessian[~self._own] = (gradients[1:] - gradients[0]) / _OUTER_STEP
        return -(hessian + hessian.T) / 2

    def log_volume(self, values: Floats) -> float:
        return self._volume(values).height

    def simulated_log_volume(
        self, values: Floats, seed: int, draws: int
    ) -> tuple[float, weights.Quality]:
        """What C approximates, by importance sampling around the coefficients' mean."""
        volume, pairs = self._volume(values), max(draws // _DRAW_COST, 16) // 2
        normals = np.random.default_rng(seed).standard_normal((pairs, len(self._places)))
        points = values + volume.skew + np.vstack([normals, -normals]) @ self._axes
        heights = self._evaluate(np.vstack([values, points]))[0]
        gaps = np.nan_to_num(heights[1:] - heights[0], nan=-1e300).reshape(1, 2, pairs)
        log_weights = gaps + 0.5 * np.sum(normals**2, axis=1)
        return volume.height + weights.log_mean(log_weights)[0], weights.quality(log_weights)

    def _volume(self, values: Floats) -> _Volume:
        """Also leaves the axes as they are at these values."""
        try:
            best, bends = self._maximise(values)
        except LinAlgError:
            return _Volume(-np.inf, np.zeros_like(values), np.zeros_like(values))
        axes, steps = self._axes, _SECOND_STEP * self._axes
        gradients = self._evaluate(np.vstack([best, best + steps, best - steps]))[1]
        slope = 0.5 * np.sum(gradients[1:] - gradients[0], axis=0) / _SECOND_STEP**2
        # The best coefficients follow the other parameters, and take S with them.
        gradient = slope - (axes @ slope) @ bends
        gradient[self._places] = 0.0
        height = np.linalg.slogdet(np.sqrt(2 * np.pi) * axes[:, self._places])[1]
        return _Volume(float(height), gradient, (axes @ slope) @ axes)

    def _maximise(self, values: Floats) -> tuple[Floats, Floats]:
        """By Newton's method. Gives the best values, and minus the Hessian times the axes there."""
        best, axes = values.copy(), self._axes
        best[self._places] = self._start[self._places]
        for _ in range(50):
            best, steps = self._ascend(best, axes), _FIRST_STEP * axes
            heights, gradients = self._evaluate(np.vstack([best, best + steps, best - steps]))
            if not np.isfinite(heights.sum() + gradients.sum()):
                break
            bends = np.subtract(*np.vsplit(gradients[1:], 2)[::-1]) / (2 * _FIRST_STEP)
            axes, bends = np.hsplit(_whitened(axes @ bends.T, np.hstack([axes, bends])), 2)
            if np.sum((axes @ gradients[0]) ** 2) < 1e-14:
                self._start, self._axes = best, axes
                return best, bends
        raise LinAlgError("the coefficients have no maximum")

    def _ascend(self, values: Floats, axes: Floats) -> Floats:
        """Steps on a Hessian held still, which cost one evaluation each."""
        ((height,), (gradient,)), length = self._evaluate(values[None]), 1.0
        for _ in range(12):
            step = axes @ gradient
            if step @ step < 1e-17:
                break
            trial = values + length * step @ axes
            (reached,), (slope,) = self._evaluate(trial[None])
            if reached >= height or (step @ step < 1e-8 and np.isfinite(reached)):
                values, height, gradient = trial, reached, slope
            else:
                length /= 4
        return values

    def _evaluate(self, points: Floats) -> tuple[Floats, Floats]:
        """F, with the imagined observations of empty cells, and its gradient."""
        found = []
        for first in range(0, len(points), _POINTS_AT_ONCE):
            self._reporter()
            found.append(self._laplace(points[first : first + _POINTS_AT_ONCE], False))
        parts, gradients = map(np.concatenate, zip(*found, strict=True))
        imagined, pull = self._prior(points) if self._prior else (0.0, 0.0)
        return parts[:, 0] + imagined, gradients + pull


def _whitened(information: Floats, rows: Floats) -> Floats:
    return solve_triangular(np.linalg.cholesky((information + information.T) / 2), rows, lower=True)
