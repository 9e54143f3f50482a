"""Simulated paths, as an engine hands them on."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
import pandas as pd

from creditcycle.records import Floats, Indices
from creditcycle.simulation.forecast_inputs import ForecastInputs
from creditcycle.simulation.shifts import Recorded, Shift, ShiftedBatch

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
    # Under a `Shift`:
    log_ratio: Floats | None = None  # (paths,) as in `ShiftedBatch.log_ratios`
    recorded: Recorded | None = None  # only in one member's own batch

    def take(self, paths: slice | np.ndarray) -> "Paths":
        ratio = None if self.log_ratio is None else self.log_ratio[paths]
        return Paths(self.drivers[..., paths], self.jolted[paths], self.losses[..., paths], ratio)

    def under(self, shifted: ShiftedBatch | None, explained: Floats | None = None) -> "Paths":
        if shifted is None:
            return self
        return replace(self, log_ratio=shifted.log_ratios(), recorded=shifted.recorded(explained))


class Simulator(Protocol):
    """A model's future at one set of parameters."""

    def __call__(self, seed: int, first: int, count: int, shift: Shift | None = None) -> Paths:
        """The paths numbered from `first`. Safe to call from several threads."""


class BatchSimulator(Protocol):
    """A model's future at several sets of parameters."""

    def __call__(self, seed: int, first: int, draw: Indices, shift: Shift | None = None) -> Paths:
        """The paths numbered from `first`, each at the set in `draw` (paths,), which rises."""


def joined(batches: Sequence[Paths]) -> Paths:
    if len(batches) == 1:
        return batches[0]
    ratios = [batch.log_ratio for batch in batches if batch.log_ratio is not None]
    records = [batch.recorded for batch in batches if batch.recorded is not None]
    return Paths(
        np.concatenate([batch.drivers for batch in batches], axis=-1),
        np.concatenate([batch.jolted for batch in batches]),
        np.concatenate([batch.losses for batch in batches], axis=-1),
        np.concatenate(ratios) if ratios else None,
        Recorded.joined(records) if records else None,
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

        def simulate(seed: int, first: int, draw: Indices, shift: Shift | None = None) -> Paths:
            batches = zip(*np.unique(draw, return_index=True, return_counts=True), strict=True)
            return joined(
                [
                    simulators[k](
                        seed, first + int(at), int(n), shift and shift.take(slice(at, at + n))
                    )
                    for k, at, n in batches
                ]
            )

        return simulate
