"""What an engine hands on. Nothing built on these asks which engine made them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, Protocol

import pandas as pd

from creditcycle.design.outlook import Outlook
from creditcycle.design.sample import Sample
from creditcycle.errors import Notice
from creditcycle.records import Floats, Indices, Mask
from creditcycle.work import Progress

FactorEstimate = Literal["predicted", "filtered", "smoothed"]

CHUNK = 1024
"""Paths are simulated this many at a time. Path k is the same whoever simulates its chunk."""

OVERDISPERSED = "scores_overdispersed"
"""The code of an estimate's warning that its factors vary more than the parameters imply."""


@dataclass(frozen=True)
class Inference:
    """Each array has an entry for every parameter. An error that does not exist is NaN."""

    values: Floats
    std_errors: Floats
    sandwich_std_errors: Floats
    on_bound: Mask
    converged: bool
    warnings: tuple[Notice, ...]


@dataclass(frozen=True)
class Estimate:
    inference: Inference
    log_likelihood: float
    diagnostics: Mapping[str, object]  # the engine's own fields of `FitSummary`


@dataclass(frozen=True)
class FactorEstimates:
    """From the sample's first period. Predicted ones run one period past its last."""

    means: Floats  # (periods, factors)
    std_errors: Floats  # (periods, factors), NaN where there are none
    warnings: tuple[Notice, ...] = ()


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
    """Under `Outlook.census`, an engine whose paths depend on the defaults that it draws gives
    those defaults as `losses`."""

    drivers: Floats  # (horizon, drivers, paths); the factors come first
    jolted: Floats  # (paths,) the first step that a rare event's huge score reaches, else horizon
    losses: Floats  # (horizon, accounts, paths) in each period, under a `RunOff`; else no accounts


class Simulator(Protocol):
    def __call__(self, seed: int, chunk: int, count: int) -> Paths:
        """The first `count` paths of a chunk. Safe to call from several threads."""


class Process(Protocol):
    """The factors of a model at given parameters, on given data."""

    @property
    def default_estimate(self) -> FactorEstimate:
        """The best estimate of a period's factors that uses no later data."""

    def estimates(self, kind: FactorEstimate) -> FactorEstimates: ...

    def predictive_draws(self) -> Floats:  # (periods + 1, factors, draws)
        """Equally likely values of each period's factors, given only the periods before it."""

    def covariance(self) -> Floats:  # (factors, factors)
        """The unconditional covariance that the parameters imply."""

    def simulator(self, outlook: Outlook, shock: Floats, run_off: RunOff | None) -> Simulator:
        """`shock` (factors,) is added to the innovations that make the first period's factors, in
        standard deviations. Simulators that differ in it or in the scenario share their draws."""


class Engine(Protocol):
    """What the package of each engine exports."""

    def estimate(self, sample: Sample, progress: Progress) -> Estimate: ...

    def process(self, sample: Sample, values: Floats) -> Process: ...
