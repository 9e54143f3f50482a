"""The multivariate Student t, as a correction to the Gaussian terms of a period's series."""

import numpy as np
from scipy.special import gammaln

from creditcycle.families.family import Terms
from creditcycle.records import Floats


def reweigh(gaussian: Terms, dof: float) -> Terms:
    """The last axis runs over the n series. The joint log-density is shared equally among them."""
    n = gaussian.score.shape[-1]
    distance = np.sum(gaussian.score**2 / gaussian.curvature, axis=-1, keepdims=True)
    log_density = (
        gammaln((dof + n) / 2)
        - gammaln(dof / 2)
        + 0.5 * np.sum(np.log(gaussian.curvature / (dof * np.pi)), axis=-1, keepdims=True)
        - (dof + n) / 2 * np.log1p(distance / dof)
    )
    return Terms(
        np.broadcast_to(log_density / n, gaussian.score.shape),
        gaussian.score * (dof + n) / (dof + distance),
        gaussian.curvature * (dof + n) / (dof + n + 2),
    )


def draw_scale(rng: np.random.Generator, dof: float, paths: int) -> Floats:  # (paths, 1)
    """What all of a period's Gaussian errors are multiplied by."""
    return np.sqrt(dof / rng.chisquare(dof, (paths, 1)))
