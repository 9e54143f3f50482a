"""Conditioning a linear Gaussian path on a scenario, exactly and over all its steps at once.

A step is a matrix (variables, inputs), whose inputs are 1, fresh standard normals and the two rows
of variables before it. Given the scenario the path has the same form with other matrices, so that
simulating it costs no more, and uses the same normals.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from creditcycle.records import Floats

_ROUNDING = 1e-11


class Evidence(NamedTuple):
    """residuals @ inputs + noise = 0, in one step."""

    residuals: Floats  # (values, inputs)
    covariance: Floats  # (values, values) of the noise, perhaps singular


def condition(steps: Floats, evidence: Mapping[int, Evidence]) -> tuple[Floats, Floats]:
    """The steps given the evidence, and the matrix M for which its likelihood is exp(−u'M u/2),
    where u is 1 and the two rows before the first step."""
    steps, (width, inputs) = steps.copy(), steps.shape[1:]
    noise = np.arange(1, inputs - 2 * width)
    rest = np.r_[0, inputs - 2 * width : inputs]
    carried = np.eye(inputs)[np.r_[0, inputs - width : inputs]]
    message = np.zeros((len(rest),) * 2)
    for step in range(max(evidence, default=-1), -1, -1):
        own = np.zeros((inputs, inputs))
        if step in evidence:
            own = _observe(steps[step], evidence[step], noise)
        onwards = np.vstack([carried, steps[step]])
        form = own + onwards.T @ message @ onwards
        root = symmetric_power(np.eye(len(noise)) + form[np.ix_(noise, noise)], -0.5)
        shared = root @ form[np.ix_(noise, rest)]
        steps[step][:, noise] = steps[step][:, noise] @ root
        steps[step][:, rest] -= steps[step][:, noise] @ shared
        message = form[np.ix_(rest, rest)] - shared.T @ shared
    return steps, message


def symmetric_power(matrices: Floats, power: float, floor: float = 0.0) -> Floats:  # (..., n, n)
    """Eigenvalues at or under `floor` stay zero. Unlike a Cholesky factor, a symmetric root
    changes least when its matrix does, which keeps common random numbers in step."""
    eigenvalues, vectors = np.linalg.eigh(matrices)
    kept = eigenvalues > floor
    scales = kept * np.where(kept, eigenvalues, 1.0) ** power
    return vectors * scales[..., None, :] @ vectors.swapaxes(-1, -2)


def _observe(step: Floats, evidence: Evidence, noise: np.ndarray) -> Floats:
    """Conditions the step's noise on its own evidence, in place. Returns the quadratic form that
    the evidence leaves on the other inputs."""
    exposure, others = evidence.residuals[:, noise], evidence.residuals.copy()
    others[:, noise] = 0.0
    covariance = exposure @ exposure.T + evidence.covariance
    scales = symmetric_power(np.diag(np.diag(covariance)), -0.5)  # series differ in their units
    whiten = symmetric_power(scales @ covariance @ scales, -0.5, _ROUNDING) @ scales
    exposure, others = whiten @ exposure, whiten @ others
    moved = step[:, noise] @ exposure.T @ others
    left = np.eye(len(noise)) - exposure.T @ exposure
    step[:, noise] = step[:, noise] @ symmetric_power(left, 0.5, _ROUNDING)
    step -= moved
    return others.T @ others
