"""Choosing the shift and the twist, by the cross-entropy method on a few rounds of pilot paths.

Each round takes its worst tenth, or the tail itself once that is so well filled, and moves the
next round's paths to where those were. The run's own paths are new, so no choice here can bias it.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from creditcycle.records import Floats, Mask
from creditcycle.risk.portfolio.feedback import LossModel
from creditcycle.risk.portfolio.measures import Distribution, effective_size
from creditcycle.risk.portfolio.sampler import (
    KINDS,
    SHIFTED,
    SLOTS,
    TWISTED,
    Proposal,
    Sampled,
    Sampler,
    ratios,
)
from creditcycle.simulation.paths import CHUNK
from creditcycle.simulation.shifts import Noise, Recorded
from creditcycle.work import Progress, portion

_CHUNKS_A_ROUND, _MOST_ROUNDS = 2, 10
MOST_PATHS = _MOST_ROUNDS * _CHUNKS_A_ROUND * CHUNK
COST_IN_TAIL = 5
"""About how many times the usual number of defaults a path in the tail has."""
_FIRST_CHUNK = 2**20  # beyond those of any run
_WORST_SHARE = 0.1
_LARGEST_WEIGHTS = 20  # so many are made equal, so that no few paths choose the shift
_FEWEST_PATHS = 10  # effective ones, for a member's shift to move
_LONGEST_SHIFT = 9.0  # in standard deviations
_ROUNDS_UNTWISTED = 2
_SHIFT_ALONE, _EVERY_KIND = (2, 14, 0, 0), (2, 6, 4, 4)  # the pilot's slots
_PLAIN_SLOTS = 4  # the run's
_COST_OF_TWISTING = 1.25


class Aim(NamedTuple):
    """The tail at one horizon: beyond a level, or from a loss up."""

    horizon: int
    level: float | None = None
    loss: float = np.inf


def choose_proposal(loss_model: LossModel, seed: int, aim: Aim, progress: Progress) -> Proposal:
    twists = loss_model.takes_twist
    means = (None,) * len(loss_model.future.members)
    proposal = Proposal(aim.horizon, means, 0.0 if twists else None, _SHIFT_ALONE)
    times_reached = 0
    for k in range(_MOST_ROUNDS):
        # A twist that came first could fill the tail by itself, and hide what the factors do.
        if twists and k == _ROUNDS_UNTWISTED:
            proposal, times_reached = proposal._replace(slots=_EVERY_KIND), 0
        own = portion(progress, k / _MOST_ROUNDS, (k + 1) / _MOST_ROUNDS)
        sampler, first = Sampler(loss_model, seed, proposal), _FIRST_CHUNK + k * _CHUNKS_A_ROUND
        found = sampler.sample(range(first, first + _CHUNKS_A_ROUND), aim.horizon, own)
        weights = sampler.weights(found.log_ratios)
        edge = aim.loss
        if aim.level is not None:
            edge = Distribution(found.losses, 1, weights).quantile(aim.level)
        within_reach = float(np.quantile(found.losses, 1 - _WORST_SHARE))
        cut_off = min(edge, within_reach)
        worth = _worth(found.losses, cut_off, weights.values)
        shifted = weights.strata & SHIFTED > 0
        proposal = _moved(proposal, found, shifted, cut_off, worth * weights.values)
        times_reached += bool(edge <= within_reach and worth.any())
        if times_reached >= 2 and (k >= _ROUNDS_UNTWISTED or not twists):
            break
    slots = _best_slots(found.log_ratios, worth, weights.values, twists)
    shares = np.bincount(weights.strata, found.losses >= edge, len(KINDS)) / np.maximum(
        np.bincount(weights.strata, minlength=len(KINDS)), 1
    )
    target = proposal.target if sum(slots[TWISTED:]) else None
    return proposal._replace(target=target, slots=slots, tail_share=float(shares @ slots / SLOTS))


def _worth(losses: Floats, edge: float, weights: Floats) -> Floats:  # (paths,)
    """What each path counts for: half for the tail's probability, and half for its mean excess."""
    inside = (losses >= edge) & (losses > losses.min())
    excess = np.where(inside, losses - edge, 0.0)
    return inside + excess * (weights @ inside) / max(weights @ excess, 1e-300)


def _moved(
    proposal: Proposal, found: Sampled, shifted: Mask, edge: float, weights: Floats
) -> Proposal:
    """One step of EM. The shift answers only for the paths that it would have made, so that where
    either a bad economy or one huge loan may cause the tail, it is left the first."""
    parts = np.array(proposal.slots)[:, None] * ratios(found.log_ratios)
    of_shift = _clipped(weights * parts[KINDS & SHIFTED > 0].sum(axis=0) / parts.sum(axis=0))
    means = list(proposal.means)
    for member in sorted({batch.member for batch in found.batches}):
        batches = [batch for batch in found.batches if batch.member == member]
        paths = np.concatenate([batch.places for batch in batches])
        noise = Recorded.joined([b.paths.recorded for b in batches if b.paths.recorded]).noise
        if effective_size(of_shift[paths]) >= _FEWEST_PATHS:
            own = of_shift[paths] / of_shift[paths].sum()
            means[member] = _means(noise, own, means[member], shifted[paths], proposal.horizon)
    target = proposal.target
    if target is not None and edge > 0:  # the sums are rough about LGDs and discounting
        target = edge * float(weights @ found.sums) / max(float(weights @ found.losses), 1e-300)
    return proposal._replace(means=tuple(means), target=target)


def _clipped(weights: Floats) -> Floats:
    positive = np.sort(weights[weights > 0])[-_LARGEST_WEIGHTS:]
    return np.minimum(weights, positive[0]) if len(positive) else weights


def _means(drawn: Noise, weights: Floats, old: Noise | None, shifted: Mask, horizon: int) -> Noise:
    """Those under which the noise has the mean that it has on the weighted paths.

    Every mean that is only chance costs precision. So they follow a few smooth shapes over time,
    and those that the paths do not clearly show are left at 0.
    """
    shapes = _shapes(horizon, len(drawn.normals))  # (shapes, steps)
    normals, scores = (np.tensordot(shapes, each, 1) for each in drawn[1:])
    # The observations' scores are on no scale. To first order, their mean is their covariance
    # times the shift, which turns them into standard normals whose mean is `root` times it.
    seen = drawn.factors[:horizon][..., shifted]
    seen = seen - seen.mean(axis=-1, keepdims=True)
    covariance = np.einsum("tip,tjp->ij", seen, seen) / (horizon * max(shifted.sum(), 1))
    values, vectors = np.linalg.eigh(covariance)
    kept = values > 1e-8 * values.max(initial=0)
    root, inverse = (vectors[:, kept] * values[kept] ** power for power in (0.5, -0.5))
    if kept.any():
        scores = scores - scores[..., shifted].mean(axis=-1, keepdims=True)
    scores = np.einsum("ij,kip->kjp", inverse, scores)
    if old is not None:
        scores += (shapes @ old.factors @ root)[..., None]

    found = [_clear_mean(each, weights) for each in (drawn.once, normals, scores)]
    scale = _LONGEST_SHIFT / max(np.sqrt(sum(np.sum(each**2) for each in found)), _LONGEST_SHIFT)
    once, normals, scores = (scale * each for each in found)
    return Noise(once, shapes.T @ normals, shapes.T @ scores @ inverse.T)


def _shapes(horizon: int, steps: int) -> Floats:  # (shapes, steps), orthonormal
    """Quadratics up to the horizon. Its ends are free, since many sources act with a delay."""
    time = np.linspace(-1, 1, horizon)
    inner = np.vander(time, 3, increasing=True) * (np.abs(time) < 1)[:, None]
    shapes = np.eye(horizon)
    if horizon > 5:
        shapes = np.vstack([np.linalg.qr(inner)[0].T, shapes[[0, -1]]])
    return np.pad(shapes, ((0, 0), (0, steps - horizon)))


def _clear_mean(values: Floats, weights: Floats) -> Floats:  # (..., paths) -> (...)
    """The weighted mean, shrunk to 0 as it falls to two standard errors."""
    mean = values @ weights
    variance = (values - mean[..., None]) ** 2 @ weights**2
    return mean * np.maximum(1 - (4 * variance / np.maximum(mean**2, 1e-100)) ** 2, 0)


def _best_slots(
    log_ratios: Floats, worth: Floats, weights: Floats, twists: bool
) -> tuple[int, ...]:
    """The mixture under which the last round's tail would have had the least variance."""
    free = SLOTS - _PLAIN_SLOTS
    choices = np.array(
        [
            (_PLAIN_SLOTS, free - alone - both, alone, both)
            for alone, both in product(range(free * twists + 1), repeat=2)
            if alone + both <= free
        ]
    )
    if not worth.any():  # no loss was seen, so let every kind look for one
        return (_PLAIN_SLOTS, *[free // 3] * 3) if twists else tuple(choices[0].tolist())
    seen = worth > 0
    moments = (SLOTS / (choices @ ratios(log_ratios[:, seen]))) @ (worth**2 * weights)[seen]
    moments[1:] *= _COST_OF_TWISTING
    return tuple(choices[moments.argmin()].tolist())
