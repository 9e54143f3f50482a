"""Paths of a model's future, and the signals that ride on them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import pandas as pd

from creditcycle.design.drivers import Signals
from creditcycle.design.sample import Sample
from creditcycle.errors import Notice
from creditcycle.records import Floats
from creditcycle.simulation.forecast_inputs import ForecastInputs
from creditcycle.simulation.paths import CHUNK, Paths, Simulator
from creditcycle.work import Progress, in_threads, no_progress

Answer = TypeVar("Answer")


def chunks_of(paths: int) -> range:
    return range(-(-paths // CHUNK))


@dataclass(frozen=True)
class Future:
    sample: Sample
    values: Floats
    outlook: ForecastInputs
    simulator: Simulator

    @property
    def periods(self) -> range:
        return self.outlook.periods

    @property
    def warnings(self) -> tuple[Notice, ...]:
        return self.outlook.warnings

    def signals(self, block: str, cells: pd.DataFrame) -> Signals:
        """`cells` has the block's attributes as they stand today; ages advance from there."""
        return self.outlook.drivers.signals(self.sample, self.values, block, cells, self.periods)

    def paths(self, seed: int, chunk: int, total: int) -> Paths:
        """One chunk of a run of `total` paths."""
        return self.simulator(seed, chunk, min(CHUNK, total - chunk * CHUNK))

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
