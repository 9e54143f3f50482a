"""How a run draws its paths: as the model has them, or with many moved into the tail.

A path is plain, or has its factors shifted, its defaults twisted, or both. Its weight is its
density in the model over its density in that whole mixture, however it was drawn itself. So no
weight exceeds one over the plain paths' share, and the body of the distribution stays in view.
"""

from typing import NamedTuple

import numpy as np

from creditcycle.records import Floats, Indices
from creditcycle.risk.portfolio.draws import Drawn, Twist
from creditcycle.risk.portfolio.feedback import LossModel
from creditcycle.risk.portfolio.measures import Weights
from creditcycle.simulation.paths import CHUNK, Paths
from creditcycle.simulation.shifts import Noise

SHIFTED, TWISTED = 1, 2
"""A path's kind is the sum of those that apply to it."""
KINDS = np.arange(4)
SLOTS = 16
"""The kinds repeat after so many runs of paths."""
_RUN = 8  # paths of one kind in a row: they fill the vector lanes, and one is in every group


class Proposal(NamedTuple):
    horizon: int
    means: tuple[Noise | None, ...]  # of each member
    target: float | None  # of the twist, if there is one
    slots: tuple[int, ...]  # of each kind; they sum to SLOTS
    tail_share: float = 1.0  # of the paths, as the pilot found it


class Sampler:
    def __init__(self, loss_model: LossModel, seed: int, proposal: Proposal | None = None) -> None:
        self.loss_model, self.seed, self.proposal = loss_model, seed, proposal
        self.future = loss_model.future
        if proposal:
            # Spread evenly, so that a short run has its share of each kind.
            turns = np.concatenate([np.arange(n) / max(n, 1) for n in proposal.slots])
            kinds = np.repeat(KINDS, proposal.slots)[np.argsort(turns, kind="stable")]
            self._kinds = np.resize(np.repeat(kinds, _RUN), CHUNK).astype("i4")
            self.future = self.future.shifted(proposal.means, self._kinds & SHIFTED > 0)

    def kinds(self, numbers: np.ndarray) -> Indices:
        return self._kinds[numbers % CHUNK]

    def draw(
        self,
        basis: Floats,
        numbers: np.ndarray,
        horizons: tuple[int, ...],
        *,
        itemised: bool = False,
    ) -> Drawn:
        twist = None
        if self.proposal and self.proposal.target is not None:
            applied = (self.kinds(numbers) & TWISTED > 0).astype(float)
            twist = Twist(self.proposal.horizon, self.proposal.target, applied)
        return self.loss_model.draw(basis, numbers, horizons, itemised=itemised, twist=twist)

    def weights(self, log_ratios: Floats) -> Weights:  # (2, all the run's paths)
        """They are nudged to a mean of exactly 1, each in proportion to its square, which leaves
        the tail's small ones as they are. That is the usual control variate, kept positive."""
        kinds = self.kinds(np.arange(log_ratios.shape[1]))
        values = 1 / (np.bincount(kinds, minlength=len(KINDS)) / len(kinds) @ ratios(log_ratios))
        for _ in range(50):
            if abs(miss := 1 - values.mean()) < 1e-14:
                break
            values = values * np.exp(np.clip(miss / np.mean(values**2) * values, -1, 1))
        return Weights(values, kinds)


def log_ratios_of(paths: Paths, drawn: Drawn) -> Floats:  # (2, paths)
    """Of the shift and of the twist."""
    assert paths.log_ratio is not None
    return np.stack([paths.log_ratio, drawn.log_ratio])


def ratios(log_ratios: Floats) -> Floats:  # (2, paths) -> (kinds, paths)
    """Each path's density under each kind, over that in the model."""
    shift, twist = log_ratios
    return np.exp(np.minimum([np.zeros_like(shift), shift, twist, shift + twist], 300))
