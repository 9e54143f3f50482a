"""What an engine hands on. Nothing built on these asks which engine made them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, Protocol

import numpy as np

from creditcycle.design.engine_traits import EngineTraits
from creditcycle.design.sample import Sample
from creditcycle.errors import Notice
from creditcycle.estimation.inference import Inference
from creditcycle.estimation.posterior import Posterior
from creditcycle.estimation.warm_start import WarmStart
from creditcycle.records import Floats
from creditcycle.simulation.paths import Ensemble
from creditcycle.work import Progress

FactorEstimate = Literal["predicted", "filtered", "smoothed", "mode"]


@dataclass(frozen=True)
class Estimate:
    inference: Inference
    log_likelihood: float
    diagnostics: Mapping[str, object]  # the engine's own fields of `FitSummary`
    posterior: Posterior | None = None  # under weak priors


@dataclass(frozen=True)
class FactorEstimates:
    """From the sample's first period. Predicted ones run one period past its last."""

    means: Floats  # (periods, factors)
    std_errors: Floats  # (periods, factors), NaN where there are none
    warnings: tuple[Notice, ...] = ()
    # (periods, effects) the lasting part of each cell's, in a model that has any
    effects: Floats = field(default_factory=lambda: np.empty((0, 0)))
    explained: Floats | None = None  # the part of `means` that macro series make, if they make any


class Process(Protocol):
    """The factors of a model at given parameters, on given data."""

    @property
    def default_estimate(self) -> FactorEstimate:
        """The best estimate of a period's factors that uses no later data."""

    def estimates(self, kind: FactorEstimate) -> FactorEstimates: ...

    def predictive_draws(self) -> Floats:  # (periods + 1, factors + effects, draws)
        """Equally likely values of each period's factors and cells' effects, given only the
        periods before it."""

    def covariance(self) -> Floats:  # (factors, factors)
        """The unconditional covariance that the parameters imply."""

    def responses(self, steps: int) -> Floats:  # (steps, factors)
        """Of each factor to an innovation of its own of one standard deviation, from the period
        whose data first show it."""

    def ensemble(self, draws: Floats | None) -> Ensemble:
        """To simulate at `draws` (draws, parameters), or else at its own parameters."""


class Engine(Protocol):
    """What the package of each engine exports."""

    TRAITS: EngineTraits

    def estimate(self, sample: Sample, progress: Progress, warm_start: WarmStart) -> Estimate:
        """`warm_start` is read only under weak priors, for the mode and the draws around it."""

    def process(self, sample: Sample, values: Floats) -> Process: ...

    def draw_parameters(self, sample: Sample, values: Floats) -> Posterior:
        """Under weak priors, around the mode nearest to estimates that were made without."""
