"""Simulated paths, as an engine hands them on."""

from dataclasses import dataclass
from typing import Protocol

import pandas as pd

from creditcycle.records import Floats, Indices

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


class Simulator(Protocol):
    def __call__(self, seed: int, chunk: int, count: int) -> Paths:
        """The first `count` paths of a chunk. Safe to call from several threads."""
