"""Nobody knows whether the coming shocks will be as large as the sample's."""

import numpy as np

from creditcycle.design.design import Design
from creditcycle.records import Floats

_YEARS = 3.0  # in which the difference fades to 1/e, so that the long run is the sample's


def draw_scales(design: Design, rng: np.random.Generator, steps: int, paths: int) -> Floats:
    """What the shocks are multiplied by, (steps, paths). Its log is uniform: a bound keeps the
    mean PD from resting on a few wild paths."""
    fading = np.exp(-np.arange(steps) / (_YEARS * design.frequency.per_year))
    return (design.spec.volatility or 1.0) ** np.outer(fading, rng.uniform(-1, 1, paths))
