"""Who loses what on the worst paths: contributions to expected shortfall.

Which paths are the worst is known only at the end. Their losses are then drawn again, item by item
and from the same random numbers, so no table of paths by obligors is ever held.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from math import sqrt

import numpy as np
import pandas as pd
from scipy import sparse

from creditcycle.data.tapes.portfolio import column, exposures_of
from creditcycle.records import Floats, Indices
from creditcycle.risk.portfolio import measures
from creditcycle.risk.portfolio.feedback import LossModel
from creditcycle.risk.portfolio.slices import slice_size
from creditcycle.simulation.paths import CHUNK
from creditcycle.work import Piece, Progress, in_threads

MOST_SHORTLISTED_BYTES = 128 * 2**20


@dataclass(frozen=True)
class Tail:
    """The worst paths. The last is the value at risk, and fills what the others leave."""

    level: float
    paths: np.ndarray
    weights: Floats  # they sum to 1
    losses: Floats
    size: float  # in paths

    @classmethod
    def of(cls, draws: Floats, ordered: Floats, level: float) -> "Tail":
        size, place = measures.beyond(level, len(draws)), measures.rank(level, len(draws))
        worst = np.flatnonzero(draws >= ordered[place])
        # Paths are independent, so taking the first of those that tie favours no one.
        worst = worst[np.argsort(-draws[worst], kind="stable")[: len(draws) - place]]
        weights = np.minimum(size - np.arange(len(worst)), 1) / size
        return cls(level, worst, weights, draws[worst], size)


class Shortlist:
    """The bases of a part's worst paths, which spare simulating their factors again.

    It is only a saving: a path of the tail that is on no shortlist is simulated anew.
    """

    def __init__(self, level: float, paths: int, total: int) -> None:
        expected = measures.beyond(level, paths)
        self._size = int(expected + 4 * sqrt(expected) + 4)
        self._most_bytes = MOST_SHORTLISTED_BYTES * paths / total
        self._least, self._count = -np.inf, 0
        self._entries: list[tuple[Floats, np.ndarray, Floats]] = []

    def offer(self, losses: Floats, numbers: np.ndarray, basis: Floats) -> None:
        fits = self._size * basis[..., 0].nbytes <= self._most_bytes
        taken = np.flatnonzero((losses > self._least) & fits)
        self._entries.append((losses[taken], numbers[taken], basis[..., taken]))
        self._count += len(taken)
        if self._count > 2 * self._size:
            self._prune()

    def piece(self) -> Piece:
        self._prune()
        return {"shortlist": self._entries[0][1], "bases": self._entries[0][2]}

    def _prune(self) -> None:
        losses, numbers, bases = (
            np.concatenate(each, -1) for each in zip(*self._entries, strict=True)
        )
        kept = np.sort(np.argsort(-losses, kind="stable")[: self._size])
        self._entries, self._count = [(losses[kept], numbers[kept], bases[..., kept])], len(kept)
        if len(kept) == self._size:
            self._least = losses[kept].min()


def replay(
    tail: Tail,
    pieces: Sequence[Piece],
    loss_model: LossModel,
    seed: int,
    horizon: int,
    progress: Progress,
) -> Iterator[tuple[np.ndarray, sparse.coo_array]]:
    """A few places in the tail at a time, with their losses (paths, accounts)."""
    listed = pd.Index(np.concatenate([piece["shortlist"] for piece in pieces]))
    bases, found = np.concatenate([p["bases"] for p in pieces], -1), listed.get_indexer(tail.paths)
    chunks = pd.Series(np.where(found < 0, tail.paths // CHUNK, -1))
    size = slice_size(4 * loss_model.effort)
    batches = [
        places[first : first + size]
        for places in chunks.groupby(chunks).indices.values()
        for first in range(0, len(places), size)
    ]

    def itemise(places: np.ndarray) -> tuple[np.ndarray, sparse.coo_array]:
        numbers = tail.paths[places]
        if found[places[0]] >= 0:
            basis = bases[..., found[places]]
        else:
            paths = loss_model.future.paths(seed, int(numbers[0]) // CHUNK, int(numbers.max()) + 1)
            basis = loss_model.basis(paths)[..., numbers % CHUNK]
        return places, loss_model.itemised(basis, numbers, horizon)

    return in_threads(itemise, batches, progress)


class Allocation:
    """The shortfall by one labelling of the portfolio's rows."""

    def __init__(self, label: Indices, account: Indices, tail: Tail) -> None:
        self._tail, self._label = tail, label
        self._of_account = np.zeros(account.max() + 1, "i4")
        self._of_account[account] = label
        self._shortfall = tail.weights @ tail.losses
        # Over the tail, the means of x, x² and x × (the total − its shortfall).
        self._means = np.zeros((3, label.max() + 1))

    def add(self, places: np.ndarray, items: sparse.coo_array) -> None:
        shape = (len(places), self._means.shape[1])
        # Building the matrix adds up what a label loses on one path.
        losses = sparse.csr_array((items.data, (items.row, self._of_account[items.col])), shape)
        paths = np.repeat(places, np.diff(losses.indptr))
        weighted = self._tail.weights[paths] * losses.data
        factors = (1.0, losses.data, self._tail.losses[paths] - self._shortfall)
        for means, factor in zip(self._means, factors, strict=True):
            np.add.at(means, losses.indices, weighted * factor)

    def table(self, rows: pd.DataFrame, name: str, labels: Iterable[object]) -> pd.DataFrame:
        """Largest first. An error has two parts: the scatter within the tail, and which paths made
        it, for which a line through the tail gives the label's loss at the value at risk."""
        tail, (mean, square, covariance) = self._tail, self._means
        variance = tail.weights @ (tail.losses - self._shortfall) ** 2
        steady = variance <= (1e-12 * self._shortfall) ** 2
        gap = 0.0 if steady else covariance / variance * (self._shortfall - tail.losses[-1])
        errors = np.sqrt((np.maximum(square - mean**2, 0) + tail.level * gap**2) / tail.size)
        # No loss on any path of the tail is no proof of none: the error is that of one default.
        largest = np.zeros(len(mean))
        np.maximum.at(largest, self._label, column(rows, "ead"))
        table = {
            name: labels,
            "exposure": np.bincount(self._label, exposures_of(rows)),
            "expected_shortfall": mean,
            "expected_shortfall_se": np.where(square > 0, errors, largest / tail.size),
        }
        order = np.argsort(-mean, kind="stable")
        return pd.DataFrame(table).iloc[order].reset_index(drop=True)
