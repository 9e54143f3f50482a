"""Default counts, with a logit link. data: (exposures, defaults, log C(exposures, defaults))."""

import numpy as np
from scipy.special import expit, log_expit, logit

from creditcycle.families.terms import Terms
from creditcycle.records import Floats, Indices


def terms(signal: Floats, shape: Floats, data: Floats, observed: bool = False) -> Terms:
    exposures, defaults = data[..., 0], data[..., 1]
    pd, survival = expit(signal), expit(-signal)
    return Terms(
        data[..., 2] + defaults * log_expit(signal) + (exposures - defaults) * log_expit(-signal),
        defaults * survival - (exposures - defaults) * pd,
        exposures * pd * survival,
    )


def draw(rng: np.random.Generator, signal: Floats, shape: Floats, size: Floats) -> Floats:
    """The constant is left at zero: it moves no factor."""
    defaults = rng.binomial(np.asarray(size, int), expit(signal))
    return np.stack(np.broadcast_arrays(size, defaults, 0.0), axis=-1)


def pooled(data: Floats, group: Indices, groups: int) -> tuple[Floats, Floats]:
    exposures, defaults = data[:, :2].sum(axis=0)
    return np.full(len(data), logit((defaults + 0.5) / (exposures + 1))), np.empty((groups, 0))
