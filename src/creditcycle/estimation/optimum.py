"""Finding the highest point that really is a maximum, as judged by the Hessian there."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from creditcycle.errors import InputError, Notice
from creditcycle.estimation.bfgs import BfgsRun, maximise
from creditcycle.estimation.objective import Objective
from creditcycle.records import Floats, Mask

_LEVEL = 1e-6  # a slope that does not lead away from a bound
_FLAT = 1e-6  # an eigenvalue of the scaled Hessian that differences cannot tell from zero
_RESTARTS = 8
_CANDIDATES = 3


@dataclass(frozen=True)
class Optimum:
    """A point with the likelihood's shape around it, in the search's coordinates."""

    objective: Objective
    point: Floats
    log_likelihood: float
    gradient: Floats
    information: Floats  # (free, free) minus the Hessian
    scores: Floats  # (free, periods)

    @classmethod
    def at(cls, objective: Objective, point: Floats) -> "Optimum":
        heights, gradients = objective(point[None])
        return cls(objective, point, heights[0], gradients[0], *objective.curvature(point))

    @cached_property
    def on_bound(self) -> Mask:
        box = self.objective.coordinates
        return ((self.point <= box.lower) & (self.gradient < _LEVEL)) | (
            (self.point >= box.upper) & (self.gradient > -_LEVEL)
        )

    @cached_property
    def spectrum(self) -> tuple[Floats, Floats, Floats]:
        """Eigenvalues and eigenvectors of the information off the bounds, and the scales that
        made its large diagonal entries 1."""
        scales = 1 / np.sqrt(np.maximum(np.abs(np.diag(self.information)), 1.0))
        scales[self.on_bound] = 0.0
        scaled = self.information * np.outer(scales, scales) + np.diag(self.on_bound)
        return *np.linalg.eigh(scaled), scales

    @cached_property
    def covariance(self) -> Floats:
        """The information's inverse in the directions along which the likelihood bends."""
        eigenvalues, vectors, scales = self.spectrum
        kept = vectors[:, eigenvalues > _FLAT] * scales[:, None]
        return kept / eigenvalues[eigenvalues > _FLAT] @ kept.T

    @property
    def flat(self) -> Floats:  # (free, directions), orthonormal
        return self.spectrum[1][:, self.spectrum[0] <= _FLAT]

    @property
    def shortfall(self) -> Floats:  # (free,)
        """Each coordinate's part in what a Newton step would gain."""
        free = np.where(self.on_bound, 0.0, self.gradient)
        return 0.5 * free * (self.metric(_FLAT, bounded=True) @ free)

    @property
    def converged(self) -> bool:
        return bool(
            self.shortfall.sum() < self.objective.tolerances.newton
            and self.spectrum[0][0] > -100 * _FLAT
        )

    def metric(self, floor: float, *, bounded: bool = False) -> Floats:
        """A positive definite stand-in for the information's inverse."""
        eigenvalues, vectors, scales = self.spectrum
        scaled = vectors * scales[:, None]
        inverse = scaled / np.maximum(np.abs(eigenvalues), floor) @ scaled.T
        own = 1 / np.maximum(np.abs(np.diag(self.information)), 1.0)
        return inverse if bounded else inverse + np.diag(self.on_bound * own)


def multistart(
    objective: Objective, starts: Floats, most_evaluations: int, metric: Floats | None = None
) -> list[BfgsRun]:
    """BFGS from each start (starts, free). The best comes first, and none that did not converge
    comes before one that did."""
    if metric is None:
        metric = Optimum.at(objective, starts[0]).metric(floor=0.05)
    runs = [BfgsRun(objective, start, metric, objective.tolerances.bfgs) for start in starts]
    # The other half is left to `confirm`, whose fresh Hessians finish what BFGS is slow at.
    maximise(objective, runs, -(-most_evaluations // 2))
    runs.sort(key=lambda run: (not run.arrived, -run.log_likelihood))
    if runs[0].log_likelihood == -np.inf:
        raise InputError(
            "The likelihood cannot be computed at any starting value. Look for fixed values or "
            "data of an extreme size."
        )
    return runs


def confirm(objective: Objective, runs: Sequence[BfgsRun], most_evaluations: int) -> Optimum:
    """The first of the leading runs that the Hessian confirms, else the first of them."""
    close = objective.tolerances.agreement
    tried: list[Optimum] = []
    heights: list[float] = []
    for run in runs:
        if run.log_likelihood == -np.inf or any(
            abs(run.log_likelihood - h) < close for h in heights
        ):
            continue
        heights.append(run.log_likelihood)
        tried.append(_polish(objective, run.point, most_evaluations - run.evaluations))
        if tried[-1].converged:
            return tried[-1]
        if len(tried) == _CANDIDATES:
            break
    return tried[0]


def _polish(objective: Objective, point: Floats, most_evaluations: int) -> Optimum:
    optimum, box = Optimum.at(objective, point), objective.coordinates
    for _ in range(_RESTARTS):
        if optimum.converged or most_evaluations <= 0:
            break
        starts = [optimum.point]
        eigenvalues, vectors, scales = optimum.spectrum
        if eigenvalues[0] < -100 * _FLAT:  # a saddle: leave it on either side
            starts += [optimum.point + side * vectors[:, 0] * scales for side in (0.5, -0.5)]
        metric = optimum.metric(10 * _FLAT)
        runs = [
            BfgsRun(
                objective, np.clip(s, box.lower, box.upper), metric, 0.1 * objective.tolerances.bfgs
            )
            for s in starts
        ]
        maximise(objective, runs, -(-most_evaluations // 3))
        best = max(runs, key=lambda run: run.log_likelihood)
        most_evaluations -= best.evaluations
        if np.array_equal(best.point, optimum.point):
            break
        optimum = Optimum.at(objective, best.point)
    return optimum


def agreement(
    optimum: Optimum, runs: Sequence[BfgsRun]
) -> tuple[dict[str, float | None], list[Notice]]:
    """How many starts converged and how many found the optimum, and any reason to doubt it."""
    close = optimum.objective.tolerances.agreement
    agreed = max(
        sum(c.arrived and abs(c.log_likelihood - optimum.log_likelihood) < close for c in runs),
        1,
    )
    counts: dict[str, float | None] = {
        "starts": len(runs),
        "starts_converged": max(sum(c.arrived for c in runs), optimum.converged),
        "starts_agreed": agreed * optimum.converged,
    }
    warnings = []
    if optimum.converged and agreed == 1 < len(runs):
        message = (
            f"Only one of {len(runs)} starts reached this maximum, so a higher one may exist. "
            "Raise estimation.starts to look further."
        )
        warnings.append(Notice("starts_disagree", message))
    if (
        optimum.converged
        and (above := max(c.log_likelihood for c in runs) - optimum.log_likelihood) > 1
    ):
        message = (
            f"A start that did not converge stopped {above:.1f} above this maximum. Such points "
            "are usually spikes of an unstable filter and are never reported, but more "
            "estimation.starts may find a higher maximum."
        )
        warnings.append(Notice("higher_point_unconverged", message))
    return counts, warnings
