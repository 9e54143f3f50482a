"""Draws of the parameters around the posterior's mode, and how far to trust them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from creditcycle.design.sample import Sample
from creditcycle.errors import Notice
from creditcycle.estimation.hmc import CHAINS, effective_sizes
from creditcycle.estimation.non_centring import NonCentring
from creditcycle.estimation.objective import Objective
from creditcycle.estimation.optimum import Optimum
from creditcycle.estimation.warm_start import WarmStart
from creditcycle.records import Floats

_LATE_DRAWS = 256
_FEWEST_EFFECTIVE = 30
_WIDEST = 3.0  # in the search's coordinates; no weak prior is wider


class Posterior(NamedTuple):
    draws: Floats  # (draws, parameters), of each chain in turn
    effective_draws: float  # the median over the free parameters
    warnings: tuple[Notice, ...]


def under_weak_priors(sample: Sample) -> Sample:
    """For drawing the parameters of a model that was estimated without priors."""
    design = sample.design
    settings = {"priors": "weak", "parameter_draws": _LATE_DRAWS}
    estimation = design.spec.estimation.model_copy(update=settings)
    spec = design.spec.model_copy(update={"estimation": estimation})
    return replace(sample, design=design.model_copy(update={"spec": spec}))


def sample_posterior(optimum: Optimum, warm_start: WarmStart) -> Posterior:
    objective, transform = optimum.objective, optimum.objective.coordinates
    settings, scaling = transform.design.spec.estimation, NonCentring(transform)

    def log_density(points: Floats, objective: Objective = objective) -> tuple[Floats, Floats]:
        points = scaling.centred(points, optimum.point)
        inside = np.clip(points, transform.lower, transform.upper)
        heights, gradients = objective(inside)
        heights = np.where((inside == points).all(axis=1), heights, -np.inf)
        return heights, scaling.gradient(points, optimum.point, gradients)

    def heights(points: Floats) -> Floats:
        quicker = objective.for_weights or objective.likelihood
        return log_density(points, replace(objective, likelihood=quicker))[0]

    variances, axes = np.linalg.eigh(optimum.metric(1e-4))
    covariance = axes * np.clip(variances, 1e-12 * variances[-1], _WIDEST**2) @ axes.T
    length = -(-(settings.parameter_draws or 0) // CHAINS)
    rng = np.random.default_rng(settings.seed)
    warm_start.last_mode = optimum
    points = warm_start.draws(
        transform.meaning, log_density, heights, optimum.point, covariance, length, rng
    )
    effective = float(np.median(effective_sizes(points)))
    message = (
        f"The {length * CHAINS} draws of the parameters are worth only about {effective:.0f} "
        "independent ones, so bands and tails are rough. Raise estimation.parameter_draws, and see "
        "whether another estimation.seed changes the answers."
    )
    warnings = [Notice("few_parameter_draws", message)] if effective < _FEWEST_EFFECTIVE else []
    draws = transform.values(scaling.centred(np.vstack(list(points)), optimum.point))
    return Posterior(draws, effective, tuple(warnings))
