"""Future paths of a state-space model."""

import numpy as np

from creditcycle import kernel
from creditcycle.engines.state_space.simulation_inputs import SimulationInputs
from creditcycle.simulation.paths import Paths


def simulate(plan: SimulationInputs, seed: int, first: int, count: int) -> Paths:
    drivers, counted = kernel.native().state_space_paths(plan, seed, first, count)
    return Paths(drivers, np.full(count, float(plan.horizon)), counted)
