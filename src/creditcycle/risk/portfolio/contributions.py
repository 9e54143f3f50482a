"""Who loses what on the worst paths: contributions to expected shortfall.

Which paths are the worst is known only at the end. Their losses are then drawn again, item by item
and from the same random numbers, so no table of paths by obligors is ever held.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from math import sqrt
from typing import TypeVar

import numpy as np
import pandas as pd

from creditcycle import kernel
from creditcycle.data.tapes.portfolio import column, exposures_of
from creditcycle.records import Floats, Indices
from creditcycle.risk.portfolio import measures
from creditcycle.risk.portfolio.draws import Drawn
from creditcycle.risk.portfolio.sampler import Sampler
from creditcycle.risk.portfolio.slices import slice_size
from creditcycle.simulation.paths import CHUNK
from creditcycle.work import Piece, Progress, in_threads

Answer = TypeVar("Answer")

MOST_SHORTLISTED_BYTES = 128 * 2**20


@dataclass(frozen=True)
class Tail:
    """The worst paths. The last is the value at risk, and fills what the others leave."""

    level: float
    paths: np.ndarray
    weights: Floats  # they sum to 1
    losses: Floats
    strata: Indices  # as in `Weights`
    sizes: np.ndarray  # (strata,) counting all the run's paths
    shared_error: float  # the share of the shortfall by which the parameters' draws may be off
    rests_on_draws: bool  # whether that is much more than the paths' own error

    @classmethod
    def of(cls, distribution: measures.Distribution, level: float) -> "Tail":
        draws, quantile = distribution.draws, distribution.quantile(level)
        size, worst = measures.beyond(level, len(draws)), np.flatnonzero(draws >= quantile)
        # Paths are independent, so taking the first of those that tie favours no one.
        worst = worst[np.argsort(-draws[worst], kind="stable")]
        own = distribution.weights[worst]
        left = size - np.append(0, np.cumsum(own[:-1]))
        worst, weights = worst[left >= 0], np.minimum(left, own)[left >= 0] / size
        alone, whole = distribution.errors(np.maximum(draws - quantile, 0))
        shared = sqrt(whole**2 - alone**2) * len(draws) / size / (weights @ draws[worst] or 1.0)
        strata = (
            distribution.strata if distribution.strata is not None else np.zeros(len(draws), "i4")
        )
        own_paths = worst, weights, draws[worst], strata[worst]
        return cls(level, *own_paths, np.bincount(strata), abs(shared), whole > 3 * alone)

    def to_the_edge(self) -> Floats:  # (paths,)
        """Weights that read a figure at the value at risk, off a line through the tail's nearer
        half. The other half may be of another kind, such as the default of one huge loan."""
        near = self.weights * (np.cumsum(self.weights) > 0.5 * (len(self.paths) >= measures.FEW))
        near /= near.sum()
        distance = self.losses - (centre := near @ self.losses)
        variance = near @ distance**2
        if variance <= (1e-12 * centre) ** 2:
            return near
        return near * (1 + distance * distance[-1] / variance)


class Shortlist:
    """The bases of a part's worst paths, which spare simulating their factors again.

    It is only a saving: a path of the tail that is on no shortlist is simulated anew.
    """

    def __init__(self, share: float, paths: int, total: int) -> None:
        """About this `share` of the paths will be in the tail."""
        self._share, self._most_bytes = share, MOST_SHORTLISTED_BYTES * paths / total
        self._largest, self._least, self._seen, self._count = self._size(paths), -np.inf, 0, 0
        # Their bases have the paths first, so that pruning copies whole rows.
        self._entries: list[tuple[Floats, np.ndarray, Floats]] = []

    def offer(self, losses: Floats, numbers: np.ndarray, basis: Floats) -> None:
        fits = self._largest * basis[..., 0].nbytes <= self._most_bytes
        taken = np.flatnonzero((losses > self._least) & fits)
        self._entries.append((losses[taken], numbers[taken], basis.transpose(2, 0, 1)[taken]))
        self._seen += len(losses)
        self._count += len(taken)
        if self._count > 1.5 * self._size(self._seen):
            self._prune()

    def piece(self) -> Piece:
        self._prune()
        _, numbers, bases = self._entries[0]
        return {"shortlist": numbers, "bases": bases.transpose(1, 2, 0)}

    def _size(self, paths: int) -> int:
        """Of so many paths, seldom more than this are in the tail."""
        expected = self._share * paths
        return int(expected + 5 * sqrt(expected) + 5)

    def _prune(self) -> None:
        losses, numbers, bases = map(np.concatenate, zip(*self._entries, strict=True))
        size = self._size(self._seen)
        kept = np.sort(np.argsort(-losses, kind="stable")[:size])
        self._entries, self._count = [(losses[kept], numbers[kept], bases[kept])], len(kept)
        if len(kept) == size:
            self._least = losses[kept].min()


def replay(
    tail: Tail,
    pieces: Sequence[Piece],
    sampler: Sampler,
    horizon: int,
    summarise: Callable[[np.ndarray, Drawn], Answer],
    progress: Progress,
) -> Iterator[Answer]:
    """`summarise` of a few places in the tail at a time, all of one stratum, and of their items."""
    listed = pd.Index(np.concatenate([piece["shortlist"] for piece in pieces]))
    bases = np.concatenate([piece["bases"].transpose(2, 0, 1) for piece in pieces])
    found = listed.get_indexer(tail.paths)
    chunks = pd.Series(np.where(found < 0, tail.paths // CHUNK, -1))
    size = slice_size(4 * sampler.loss_model.effort)
    batches = [
        places[first : first + size]
        for places in chunks.groupby([chunks, tail.strata]).indices.values()
        for first in range(0, len(places), size)
    ]

    def itemise(places: np.ndarray) -> Answer:
        numbers = tail.paths[places]
        if found[places[0]] >= 0:
            basis = bases[found[places]].transpose(1, 2, 0)
        else:
            chunk, end = int(numbers[0]) // CHUNK, int(numbers.max()) + 1
            paths = sampler.future.paths(sampler.seed, chunk, end)
            basis = sampler.loss_model.basis(paths)[..., numbers % CHUNK]
        return summarise(places, sampler.draw(basis, numbers, (horizon,), itemised=True))

    return in_threads(itemise, batches, progress)


class Allocation:
    """The shortfall by one labelling of the portfolio's rows."""

    def __init__(self, label: Indices, account: Indices, tail: Tail) -> None:
        self._tail, self._label = tail, label
        self._of_account = np.zeros(account.max() + 1, "i4")
        self._of_account[account] = label
        self._factors = np.column_stack([tail.weights, tail.to_the_edge(), *[tail.weights**2] * 2])
        # Over the tail, the sums of a label's loss x times the first three and of x² times the
        # last; and the first of those by stratum.
        self._sums = np.zeros((label.max() + 1, 4))
        self._by_stratum = np.zeros((len(tail.sizes), len(self._sums)))

    def sums_of(self, places: np.ndarray, items: Drawn) -> Floats:
        """For `add`. Safe to call from several threads."""
        labelling = self._of_account, len(self._sums), self._factors[places]
        sums: Floats = kernel.native().label_sums(items.path, items.account, items.loss, *labelling)
        return sums

    def add(self, places: np.ndarray, sums: Floats) -> None:
        self._sums += sums
        self._by_stratum[self._tail.strata[places[0]]] += sums[:, 0]

    def table(self, rows: pd.DataFrame, name: str, labels: Iterable[object]) -> pd.DataFrame:
        """Largest first. Which paths make the tail is itself uncertain, so an error comes from the
        scatter about the label's loss at the value at risk, and not about its mean."""
        tail, (mean, edge, first, second) = self._tail, self._sums.T
        squares = tail.weights @ tail.weights
        variance = second - 2 * edge * first + edge**2 * squares
        masses = np.bincount(tail.strata, tail.weights, len(tail.sizes))
        variance -= 1 / np.maximum(tail.sizes, 1) @ (self._by_stratum - np.outer(masses, edge)) ** 2
        variance = np.where(variance > 1e-12 * second, variance, 0.0)
        variance *= tail.sizes.sum() / (tail.sizes.sum() - 1)
        errors = np.hypot(np.sqrt(variance), tail.shared_error * mean)
        # No loss on any path of the tail is no proof of none: the error is that of one default.
        largest = np.zeros(len(mean))
        np.maximum.at(largest, self._label, column(rows, "ead"))
        table = {
            name: labels,
            "exposure": np.bincount(self._label, exposures_of(rows)),
            "expected_shortfall": mean,
            "expected_shortfall_se": np.where(second > 0, errors, largest * squares),
        }
        order = np.argsort(-mean, kind="stable")
        return pd.DataFrame(table).iloc[order].reset_index(drop=True)
