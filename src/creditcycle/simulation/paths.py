"""Simulated paths, as an engine hands them on."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pandas as pd

from creditcycle.records import Floats, Indices
from creditcycle.simulation.forecast_inputs import ForecastInputs

CHUNK = 1024
"""Paths are simulated this many at a time. Path k is the same whoever simulates its chunk."""


@dataclass(frozen=True)
class RunOff:
    """A portfolio that stands in for the rated universe: its own moves drive the factors."""

    cells: pd.DataFrame  # the attributes of each row of obligors
    count: Floats  # (rows,)
    ead: Floats  # (rows,) of each obligor
    lgd: Floats  # (rows,) its own, or NaN for the model's
    account: Indices  # (rows,) which total of `Paths.losses` its losses go to


@dataclass(frozen=True)
class Paths:
    """Under `ForecastInputs.census`, an engine whose paths depend on the defaults that it draws
    gives those defaults as `losses`."""

    drivers: Floats  # (horizon, drivers, paths); the factors come first
    jolted: Floats  # (paths,) the first step that a rare event's huge score reaches, else horizon
    losses: Floats  # (horizon, accounts, paths) in each period, under a `RunOff`; else no accounts

    def take(self, paths: slice | np.ndarray) -> "Paths":
        return Paths(self.drivers[..., paths], self.jolted[paths], self.losses[..., paths])


class Simulator(Protocol):
    """A model's future at one set of parameters."""

    def __call__(self, seed: int, first: int, count: int) -> Paths:
        """The paths numbered from `first`. Safe to call from several threads."""


class BatchSimulator(Protocol):
    """A model's future at several sets of parameters."""

    def __call__(self, seed: int, first: int, draw: Indices) -> Paths:
        """The paths numbered from `first`, each at the set in `draw` (paths,), which rises."""


def joined(batches: Sequence[Paths]) -> Paths:
    if len(batches) == 1:
        return batches[0]
    return Paths(
        np.concatenate([batch.drivers for batch in batches], axis=-1),
        np.concatenate([batch.jolted for batch in batches]),
        np.concatenate([batch.losses for batch in batches], axis=-1),
    )


class Ensemble(Protocol):
    """A model on its data, at one or more sets of parameters."""

    def simulator(
        self, inputs: ForecastInputs, shock: Floats, run_off: RunOff | None
    ) -> BatchSimulator:
        """`shock` (factors,) is added to the innovations that make the first period's factors, in
        standard deviations. Simulators that differ in it or in the scenario share their draws."""


@dataclass(frozen=True)
class BatchByBatch:
    """The `Ensemble` of an engine that simulates one set of parameters at a time."""

    sets: Sequence[Callable[[ForecastInputs, Floats, RunOff | None], Simulator]]

    def simulator(
        self, inputs: ForecastInputs, shock: Floats, run_off: RunOff | None
    ) -> BatchSimulator:
        simulators = [each(inputs, shock, run_off) for each in self.sets]

        def simulate(seed: int, first: int, draw: Indices) -> Paths:
            batches = zip(*np.unique(draw, return_index=True, return_counts=True), strict=True)
            return joined([simulators[k](seed, first + int(at), int(n)) for k, at, n in batches])

        return simulate
