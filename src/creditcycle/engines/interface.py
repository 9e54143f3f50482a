"""What an engine hands on. Nothing built on these asks which engine made them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, Protocol

from creditcycle.design.engine_traits import EngineTraits
from creditcycle.design.sample import Sample
from creditcycle.errors import Notice
from creditcycle.estimation.inference import Inference
from creditcycle.records import Floats
from creditcycle.simulation.forecast_inputs import ForecastInputs
from creditcycle.simulation.paths import RunOff, Simulator
from creditcycle.work import Progress

FactorEstimate = Literal["predicted", "filtered", "smoothed"]

OVERDISPERSED = "scores_overdispersed"
"""The code of an estimate's warning that its factors vary more than the parameters imply."""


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

    def simulator(
        self, outlook: ForecastInputs, shock: Floats, run_off: RunOff | None
    ) -> Simulator:
        """`shock` (factors,) is added to the innovations that make the first period's factors, in
        standard deviations. Simulators that differ in it or in the scenario share their draws."""


class Engine(Protocol):
    """What the package of each engine exports."""

    TRAITS: EngineTraits

    def estimate(self, sample: Sample, progress: Progress) -> Estimate: ...

    def process(self, sample: Sample, values: Floats) -> Process: ...
