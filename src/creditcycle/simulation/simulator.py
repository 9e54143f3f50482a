"""Paths of a model's future, and the signals that ride on them.

Each path takes a member of the pool and a draw of its parameters at random. The sampler's chains
take turns to give the draw, so that their disagreement reaches the standard errors.
The paths of a chunk that share a member and a draw are simulated as one batch.
"""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from creditcycle.design.covariates.observed import Variable
from creditcycle.design.drivers import Signals
from creditcycle.design.sample import group_of
from creditcycle.errors import Notice
from creditcycle.records import Floats, Indices, Mask
from creditcycle.simulation.member import Member
from creditcycle.simulation.mixture import Mixture
from creditcycle.simulation.paths import CHUNK, Paths, joined
from creditcycle.simulation.shifts import Noise, Shift
from creditcycle.work import Progress, in_threads, no_progress

Answer = TypeVar("Answer")
Alteration = Callable[[int, int, Floats], Floats]
"""Of a member's place, a batch's first path and the member's own drivers: others to use instead."""


def chunks_of(paths: int) -> range:
    return range(-(-paths // CHUNK))


class Batch(NamedTuple):
    """One member's paths in a chunk, with its own drivers."""

    member: int
    places: np.ndarray  # (paths,) in the chunk
    draw: Indices  # (paths,) of the parameters
    paths: Paths


class Future:
    def __init__(self, members: Sequence[Member], warnings: Sequence[Notice] = ()) -> None:
        self.members, lead = tuple(members), members[0]
        self.periods = lead.inputs.periods
        own = (notice for member in members for notice in member.inputs.warnings)
        self.warnings = tuple(dict.fromkeys([*warnings, *own]))
        # One model at one set of parameters keeps its own drivers, which are fewer.
        self._mixture = Mixture(members) if len(members) > 1 or len(lead.draws) > 1 else None
        self._shifts: tuple[Shift | None, ...] = (None,) * len(members)

    def shifted(self, means: Sequence[Noise | None], applied: Mask) -> "Future":
        """With each member's noise moved, on the paths of every chunk that `applied` marks."""
        moved = copy(self)
        moved._shifts = tuple(Shift(each, applied) for each in means)
        return moved

    @property
    def width(self) -> int:
        """The number of drivers."""
        return (self._mixture or self.members[0].inputs.drivers).width

    @property
    def has_several_sets(self) -> bool:
        """Whether paths differ in their member or their parameters."""
        return self._mixture is not None

    @property
    def groups(self) -> int:
        """Path k is in group k modulo this. Groups have independent draws of the parameters."""
        return max(member.chains for member in self.members)

    @property
    def shown(self) -> dict[Variable, int]:
        """The factors and covariates that are drivers themselves, with their places."""
        return (self._mixture or self.members[0].inputs.drivers).shown

    def signals(self, block: str, cells: pd.DataFrame, *, ageing: bool = True) -> Signals:
        """`cells` has the block's attributes as they stand today; ages advance from there."""
        if self._mixture:
            return self._mixture.signals(block, cells, ageing)
        (only,) = self.members
        return only.inputs.drivers.signals(
            only.sample, only.draws[0], block, cells, self.periods, ageing=ageing
        )

    def shape_sets(self, block: str, cells: pd.DataFrame) -> Floats:  # (sets, cells, n)
        """The family's own parameters that go with `signals`. Where there are several sets, a
        path's last driver says which is its own."""
        if self._mixture:
            return self._mixture.shape_sets(block, cells)
        design = self.members[0].sample.design
        return self.members[0].draws[:, design.shapes(block)[group_of(design, block, cells)]]

    def shapes(self, block: str, cells: pd.DataFrame) -> Floats:  # (cells, n)
        """Their mean over the paths."""
        shares = [np.full(len(m.draws), m.weight / len(m.draws)) for m in self.members]
        return np.tensordot(np.concatenate(shares), self.shape_sets(block, cells), 1)

    def paths(self, seed: int, chunk: int, total: int, alter: Alteration | None = None) -> Paths:
        """One chunk of a run of `total` paths."""
        count = min(CHUNK, total - chunk * CHUNK)
        return self.common(self.batches(seed, chunk, count, alter), count)

    def batches(
        self, seed: int, chunk: int, count: int = CHUNK, alter: Alteration | None = None
    ) -> list[Batch]:
        """The chunk's first `count` paths, and perhaps the others too."""
        first = chunk * CHUNK
        if self._mixture is None:
            return [self._batch(0, seed, first, np.arange(count), np.zeros(count, "i4"), alter)]
        # The whole chunk is simulated, so that a path does not depend on how many follow it.
        rng = np.random.default_rng([seed, chunk])
        owner = rng.choice(len(self.members), CHUNK, p=[member.weight for member in self.members])
        draws, chains = np.array([(len(each.draws), each.chains) for each in self.members])[owner].T
        draw = rng.integers(draws // chains) * chains + np.arange(CHUNK) % chains
        order, batches = np.lexsort((draw, owner)), []
        for k in np.unique(owner):
            places = order[owner[order] == k]
            batches.append(self._batch(k, seed, first, places, draw[places].astype("i4"), alter))
            first += len(places)
        return batches

    def common(self, batches: Sequence[Batch], count: int = CHUNK) -> Paths:
        """A chunk's first `count` paths in their order, with the drivers that `signals` take."""
        if self._mixture is None:
            return batches[0].paths
        # Only some engines draw the defaults that a census counts.
        accounts = min(batch.paths.losses.shape[1] for batch in batches)
        order = np.argsort(np.concatenate([batch.places for batch in batches]))
        drivers = np.empty((len(self.periods), self.width, len(order)))
        for member, places, draw, own in batches:
            self._mixture.fill(drivers, member, places, draw, own.drivers)
        rest = [
            replace(own, drivers=own.drivers[:, :0], losses=own.losses[:, :accounts], recorded=None)
            for *_, own in batches
        ]
        taken = joined(rest).take(order[:count])
        return replace(taken, drivers=np.ascontiguousarray(drivers[..., :count]))

    def _batch(
        self,
        member: int,
        seed: int,
        first: int,
        places: np.ndarray,
        draw: Indices,
        alter: Alteration | None,
    ) -> Batch:
        shift = self._shifts[member]
        paths = self.members[member].simulator(seed, first, draw, shift and shift.take(places))
        if alter:
            paths = replace(paths, drivers=alter(member, first, paths.drivers))
        return Batch(member, places, draw, paths)

    def each_chunk(
        self,
        summarise: Callable[[Paths], Answer],
        seed: int,
        total: int,
        progress: Progress = no_progress,
    ) -> Iterator[Answer]:
        """Simulate and summarise each chunk in threads, so that no one holds every path."""
        return in_threads(
            lambda k: summarise(self.paths(seed, k, total)), chunks_of(total), progress
        )
