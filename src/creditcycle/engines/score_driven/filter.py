"""The filter f' = Σ A·I^(−1/2)·∇ + Σ B·f from f₁ = 0, in the kernel and as a plain twin."""

from typing import NamedTuple

import numpy as np

from creditcycle import kernel
from creditcycle.design.design import Design
from creditcycle.design.sample import Sample
from creditcycle.families import student_t
from creditcycle.records import Floats, Indices
from creditcycle.work import thread_count

_ZERO_EIGENVALUE = 1e-10  # of the largest


class Dynamics(NamedTuple):
    """Places in `values`."""

    reaction: Indices  # (p, factors) A
    persistence: Indices  # (q, factors) B

    @classmethod
    def of(cls, design: Design) -> "Dynamics":
        orders = {"reaction": design.spec.p or 1, "persistence": design.spec.q or 1}
        return cls(*(design.having(role).reshape(-1, n).T.copy() for role, n in orders.items()))


class Filtered(NamedTuple):
    log_likelihoods: Floats  # (periods,)
    factors: Floats  # (periods + 1, factors)
    scores: Floats  # (periods, factors), scaled


class Differentiated(NamedTuple):
    log_likelihoods: Floats  # (points, periods)
    gradients: Floats  # (points, parameters), of their sum
    exponents: Floats  # (points,) the top Lyapunov exponent of ∂f'/∂f, if `stability` is asked


def run(sample: Sample, dynamics: Dynamics, values: Floats) -> Filtered:
    return Filtered(*kernel.native().score_driven_filter(sample.blocks, *dynamics, values))


def differentiate(
    sample: Sample, dynamics: Dynamics, points: Floats, *, stability: bool = False
) -> Differentiated:
    """At each of `points` (points, parameters), one in each vector lane, on all threads."""
    likelihood = kernel.native().score_driven_likelihood
    return Differentiated(*likelihood(sample.blocks, *dynamics, points, stability, thread_count()))


def run_twin(sample: Sample, dynamics: Dynamics, values: Floats) -> Filtered:
    """`run`, as the paper writes it."""
    reaction, persistence = values[dynamics.reaction], values[dynamics.persistence]
    periods, m, lags = len(sample.periods), reaction.shape[1], max(len(reaction), len(persistence))
    factors, scores = np.zeros((lags + periods + 1, m)), np.zeros((lags + periods, m))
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
        scores[now] = scaled_score(gradient, information)
        factors[now + 1] = np.sum(reaction * scores[now::-1][: len(reaction)], axis=0)
        factors[now + 1] += np.sum(persistence * factors[now::-1][: len(persistence)], axis=0)
    return Filtered(log_likelihoods, factors[lags:], scores[lags:])


def scaled_score(gradient: Floats, information: Floats) -> Floats:  # (..., m), (..., m, m)
    """By the symmetric root of the information's pseudo-inverse."""
    eigenvalues, vectors = np.linalg.eigh(information)
    kept = eigenvalues > _ZERO_EIGENVALUE * eigenvalues[..., -1:]
    along = np.einsum("...ij,...i->...j", vectors, gradient) * kept
    return np.einsum("...ij,...j->...i", vectors, along / np.sqrt(np.where(kept, eigenvalues, 1)))
