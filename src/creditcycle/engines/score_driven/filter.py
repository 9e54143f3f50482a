"""The filter f' = Σ A·S·∇ + Σ B·f, with S a power of I, in the kernel and as a plain twin."""

from typing import NamedTuple

import numpy as np

from creditcycle import kernel
from creditcycle.design.design import Design
from creditcycle.design.sample import Sample
from creditcycle.families import student_t
from creditcycle.records import Floats, Indices
from creditcycle.spec.fields import Scaling, scaling_of
from creditcycle.work import thread_count

_ZERO_EIGENVALUE = 1e-10  # of the largest
_POWERS = {"inverse_root": -0.5, "inverse": -1.0, "identity": 0.0}


class Dynamics(NamedTuple):
    """Places in `values`, and how the score is scaled."""

    reaction: Indices  # (p, factors) A
    persistence: Indices  # (q, factors) B
    first: Indices  # (factors,) f₁, or none where that is 0
    scaling: Scaling

    @classmethod
    def of(cls, design: Design) -> "Dynamics":
        orders = {"reaction": design.spec.p or 1, "persistence": design.spec.q or 1}
        reaction, persistence = (
            design.having(r).reshape(-1, n).T.copy() for r, n in orders.items()
        )
        return cls(reaction, persistence, design.having("first_factor"), scaling_of(design.spec))

    @property
    def lags(self) -> tuple[Indices, Indices]:
        return self.reaction, self.persistence


class Filtered(NamedTuple):
    log_likelihoods: Floats  # (periods,)
    factors: Floats  # (periods + 1, factors)
    scores: Floats  # (periods, factors), scaled


class Differentiated(NamedTuple):
    log_likelihoods: Floats  # (points, periods)
    gradients: Floats  # (points, parameters), of their sum
    exponents: Floats  # (points,) the top Lyapunov exponent of ∂f'/∂f, if `stability` is asked


def run(sample: Sample, dynamics: Dynamics, values: Floats) -> Filtered:
    return Filtered(*kernel.native().score_driven_filter(sample.blocks, dynamics, values))


def differentiate(
    sample: Sample, dynamics: Dynamics, points: Floats, *, stability: bool = False
) -> Differentiated:
    """At each of `points` (points, parameters), one in each vector lane, on all threads."""
    likelihood = kernel.native().score_driven_likelihood
    return Differentiated(*likelihood(sample.blocks, dynamics, points, stability, thread_count()))


def run_twin(sample: Sample, dynamics: Dynamics, values: Floats) -> Filtered:
    """`run`, as the paper writes it."""
    reaction, persistence = values[dynamics.reaction], values[dynamics.persistence]
    periods, m, lags = len(sample.periods), reaction.shape[1], max(len(reaction), len(persistence))
    factors, scores = np.zeros((lags + periods + 1, m)), np.zeros((lags + periods, m))
    factors[: lags + 1, : len(dynamics.first)] = values[dynamics.first]
    log_likelihoods = np.zeros(periods)
    blocks = [(b, b.offsets @ values, b.loadings_at(values)) for b in sample.blocks]
    for t in range(periods):
        now = lags + t
        gradient, information = np.zeros(m), np.zeros((m, m))
        for block, offsets, loadings in blocks:
            rows = slice(block.start[t], block.start[t + 1])
            z, shapes = loadings[rows], values[block.shapes[block.group[rows]]]
            signal = offsets[rows] + z @ factors[now]
            terms = block.family.terms(signal, shapes, block.data[rows])
            if block.dof >= 0 and len(z):
                terms = student_t.reweigh(terms, values[block.dof])
            log_likelihoods[t] += terms.log_density.sum()
            gradient += terms.score @ z
            information += z.T * terms.curvature @ z
        scores[now] = scaled_score(gradient, information, dynamics.scaling)
        factors[now + 1] = np.sum(reaction * scores[now::-1][: len(reaction)], axis=0)
        factors[now + 1] += np.sum(persistence * factors[now::-1][: len(persistence)], axis=0)
    return Filtered(log_likelihoods, factors[lags:], scores[lags:])


def scaled_score(gradient: Floats, information: Floats, scaling: Scaling) -> Floats:
    """Of gradients (..., m), by their information (..., m, m)."""
    return np.einsum("...ij,...j->...i", _power(information, _POWERS[scaling]), gradient)


def score_covariance(sample: Sample, dynamics: Dynamics, values: Floats, factors: Floats) -> Floats:
    """The scaled score's (m, m), as the model has it: S I S on average along `factors`."""
    periods, m = len(sample.periods), factors.shape[1]
    if dynamics.scaling == "inverse_root":
        return np.eye(m)
    information = np.zeros((periods, m, m))
    for block in sample.blocks:
        counts = np.diff(block.start)
        period, z = np.repeat(np.arange(periods), counts), block.loadings_at(values)
        signal = block.offsets @ values + np.sum(z * factors[period], axis=1)
        weight = block.family.terms(signal, values[block.shapes[block.group]], block.data).curvature
        if block.dof >= 0:
            weight = weight * (1 - 2 / (values[block.dof] + counts[period] + 2))
        np.add.at(information, period, weight[:, None, None] * z[:, :, None] * z[:, None])
    return _power(information, 1 + 2 * _POWERS[dynamics.scaling]).mean(axis=0)


def deviations_of(covariance: Floats) -> Floats:
    """A score that nothing moves gets 1, so that it can be divided by."""
    return np.sqrt(np.where(np.diag(covariance) > 0, np.diag(covariance), 1.0))


def _power(information: Floats, power: float) -> Floats:  # (..., m, m)
    """Symmetric, and of the pseudo-inverse where it is negative."""
    if not power:
        return np.broadcast_to(np.eye(information.shape[-1]), information.shape)
    eigenvalues, vectors = np.linalg.eigh(information)
    kept = eigenvalues > _ZERO_EIGENVALUE * eigenvalues[..., -1:]
    powers = np.where(kept, eigenvalues, 1) ** power * kept
    return (vectors * powers[..., None, :]) @ vectors.swapaxes(-1, -2)
