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
from creditcycle.risk.portfolio.slices import check_finite, slice_size
from creditcycle.simulation.paths import CHUNK, Paths
from creditcycle.simulation.shifts import Noise
from creditcycle.simulation.simulator import Batch
from creditcycle.work import Progress, in_threads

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


class Sampled(NamedTuple):
    """A few whole chunks, up to the proposal's horizon."""

    batches: list[Batch]  # their `places` count through all the chunks
    losses: Floats  # (paths,)
    sums: Floats  # (paths,) as in `Drawn`
    log_ratios: Floats  # (2, paths)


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

    def sample(self, chunks: range, horizon: int, progress: Progress) -> Sampled:
        future, size = self.future, slice_size(self.loss_model.effort)
        batches = list(in_threads(lambda chunk: future.batches(self.seed, chunk), chunks))
        paths = [check_finite(future.common(own)) for own in batches]

        def lose(start: int) -> Floats:
            some = paths[start // CHUNK].take(slice(start % CHUNK, start % CHUNK + size))
            numbers = chunks.start * CHUNK + np.arange(start, start + size)
            drawn = self.draw(self.loss_model.basis(some), numbers, (horizon,))
            return np.vstack([drawn.losses, drawn.sums, log_ratios_of(some, drawn)])

        figures = np.hstack(list(in_threads(lose, range(0, len(paths) * CHUNK, size), progress)))
        placed = [
            batch._replace(places=k * CHUNK + batch.places)
            for k, own in enumerate(batches)
            for batch in own
        ]
        return Sampled(placed, figures[0], figures[1], figures[2:])

    def raw_weights(self, log_ratios: Floats, total: int) -> Floats:  # (2, paths) -> (paths,)
        """Of some paths in a run of `total`."""
        turns, rest = divmod(total, CHUNK)
        counts = np.bincount(self._kinds, turns + (np.arange(CHUNK) < rest), len(KINDS))
        return total / (counts @ ratios(log_ratios))

    def weights(self, log_ratios: Floats) -> Weights:  # (2, all the run's paths)
        """They are nudged to a mean of exactly 1, each in proportion to its square, which leaves
        the tail's small ones as they are. That is the usual control variate, kept positive."""
        kinds = self.kinds(np.arange(log_ratios.shape[1]))
        values = self.raw_weights(log_ratios, len(kinds))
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
