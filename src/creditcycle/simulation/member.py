"""One model's part in a future."""

from dataclasses import dataclass

from creditcycle.design.sample import Sample
from creditcycle.records import Floats
from creditcycle.simulation.forecast_inputs import ForecastInputs
from creditcycle.simulation.paths import BatchSimulator


@dataclass(frozen=True)
class Member:
    weight: float  # its share of the paths
    sample: Sample
    draws: Floats  # (draws, parameters), equally likely; one row if the parameters are held
    inputs: ForecastInputs
    simulator: BatchSimulator
    chains: int = 1  # independent Markov chains, whose draws take turns in `draws`
