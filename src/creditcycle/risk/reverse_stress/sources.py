"""How much of a large loss each source of risk causes.

Each path that reaches the loss gets an ordinary partner, with the same member and parameters. Some
sources are taken from the one and the rest from the other, and the defaults are drawn afresh. A
source's part is what taking it from the bad path adds, averaged over every order of taking them
(Shapley's value). What the bad path lost beyond even that is down to who happened to default.
"""

from itertools import combinations
from math import comb

import numpy as np

from creditcycle.records import Floats
from creditcycle.risk.attribution import sources_of_drivers
from creditcycle.risk.portfolio.feedback import LossModel
from creditcycle.risk.portfolio.slices import slice_size
from creditcycle.simulation.member import Member
from creditcycle.simulation.paths import Paths
from creditcycle.simulation.shifts import Shift
from creditcycle.simulation.simulator import Batch
from creditcycle.work import Progress, in_threads

SYSTEMATIC = ("macro", "frailty", "industry", "lgd", "contagion", "cell")
_PARTNERS = 2**40  # is added to a path's number, for draws that no other path has


class Sources:
    def __init__(self, loss_model: LossModel, seed: int, horizon: int) -> None:
        self._loss_model, self._seed, self._horizon = loss_model, seed, horizon
        self._of_drivers = [_of_drivers(member) for member in loss_model.future.members]
        driven = any(member.sample.design.factor_columns for member in loss_model.future.members)
        present = {*np.concatenate(self._of_drivers), *["macro"] * driven}
        self.names = tuple(source for source in SYSTEMATIC if source in present)
        self.subsets = [
            set(some) for n in range(len(self.names) + 1) for some in combinations(self.names, n)
        ]

    def parts(
        self, batch: Batch, chosen: np.ndarray, numbers: np.ndarray, progress: Progress
    ) -> Floats:  # (1 + names, chosen)
        """The partners' losses, and then each source's part. `chosen` are rising places in the
        batch, and `numbers` those paths' own."""
        future, draw, count = self._loss_model.future, batch.draw[chosen], len(chosen)
        # A batch's paths are numbered in a row, so spacing the batches keeps their draws apart.
        first, unshifted = (
            _PARTNERS + int(numbers.min()) * 2**12,
            Shift(None, np.zeros(count, bool)),
        )
        partners = future.members[batch.member].simulator(self._seed, first, draw, unshifted)
        own = _separated(batch.paths)[..., chosen], _separated(partners)
        size, sources = slice_size(self._loss_model.effort), self._of_drivers[batch.member]

        def lose(subset: set[str], start: int) -> Floats:
            some = slice(start, start + size)
            (rest, explained), (other_rest, other_explained) = (each[..., some] for each in own)
            drivers = np.where(np.isin(sources, list(subset))[:, None], rest, other_rest)
            drivers += explained if "macro" in subset else other_explained
            paths = Paths(drivers, partners.jolted[some], partners.losses[..., some])
            mixed = Batch(batch.member, np.arange(drivers.shape[2]), draw[some], paths)
            basis = self._loss_model.basis(future.common([mixed], drivers.shape[2]))
            return self._loss_model.draw(basis, _PARTNERS + numbers[some], (self._horizon,)).losses[
                0
            ]

        items = [(subset, start) for subset in self.subsets for start in range(0, count, size)]
        losses = np.concatenate(list(in_threads(lambda item: lose(*item), items, progress)))
        return self._shapley() @ losses.reshape(len(self.subsets), count)

    def _shapley(self) -> Floats:  # (1 + names, subsets)
        n, weights = len(self.names), np.eye(1 + len(self.names), len(self.subsets))
        for i, name in enumerate(self.names, 1):
            for j, subset in enumerate(self.subsets):
                sign = 1 if name in subset else -1
                weights[i, j] = sign / (n * comb(n - 1, len(subset - {name})))
        return weights


def _of_drivers(member: Member) -> np.ndarray:
    found = sources_of_drivers(member.sample.design, member.inputs.drivers)
    return np.array(["macro" if each == "covariates" else str(each) for each in found], str)


def _separated(paths: Paths) -> Floats:  # (2, horizon, drivers, paths)
    """The drivers without the factors' part that macro series explain, and that part."""
    assert paths.recorded is not None
    explained = np.zeros_like(paths.drivers)
    explained[:, : paths.recorded.explained.shape[1]] = paths.recorded.explained
    return np.stack([paths.drivers - explained, explained])
