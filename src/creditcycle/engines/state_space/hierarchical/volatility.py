"""Nobody knows whether the coming shocks will be as large as the sample's."""

import numpy as np
from scipy.special import ndtr, ndtri

from creditcycle.design.design import Design
from creditcycle.records import Floats

_YEARS = 3.0  # in which the difference fades to 1/e, so that the long run is the sample's


def draw_normals(rng: np.random.Generator, paths: int) -> Floats:
    """For `scales_of`. They are normal so that tail sampling can shift them."""
    return ndtri(np.maximum(rng.random(paths), 2.0**-54))


def scales_of(design: Design, steps: int, normals: Floats) -> Floats:  # (paths,)
    """What the shocks are multiplied by, (steps, paths). Its log is uniform: a bound keeps the
    mean PD from resting on a few wild paths."""
    fading = np.exp(-np.arange(steps) / (_YEARS * design.frequency.per_year))
    return (design.spec.volatility or 1.0) ** np.outer(fading, 2 * ndtr(normals) - 1)
