"""Standard errors at an optimum, and plain words for the parameters that have none."""

from dataclasses import dataclass

import numpy as np

from creditcycle.design.design import Design
from creditcycle.design.parameters import Parameter
from creditcycle.errors import Notice, listing
from creditcycle.estimation.optimum import Optimum
from creditcycle.records import Floats, Mask

_VAGUE = 5.0  # a standard error, in the search's coordinates, beyond which an estimate says nothing
_WHY_BOUND = {
    "persistence": "the data cannot tell this factor from a random walk, with no long-run level",
    "reaction": "the factor does not move, so the model is as good without it",
    "deviation_persistence": "the data cannot tell the cells' deviations from random walks",
    "deviation": "the cell follows the common cycle, so the model is as good without it",
    "noise": "the data vary no more than chance allows, so the model is as good without it",
    "variance": "the factors fit this series almost exactly",
    "loading": "its factor's anchor hardly loads on it; choose another, or use fewer factors",
    "dof": "the data want tails as light as a Gaussian's, or heavier than the filter can follow",
}


@dataclass(frozen=True)
class Inference:
    """Each array has an entry for every parameter. An error that does not exist is NaN."""

    values: Floats
    std_errors: Floats
    sandwich_std_errors: Floats
    on_bound: Mask
    converged: bool
    warnings: tuple[Notice, ...]


def nothing_to_estimate(design: Design) -> Inference:
    """For a model whose parameters are all fixed."""
    none = np.full(len(design.parameters), np.nan)
    return Inference(design.with_fixed(none), none, none, np.zeros(len(none), bool), True, ())


def infer(optimum: Optimum) -> Inference:
    coordinates = optimum.objective.coordinates
    design, jacobian = coordinates.design, coordinates.jacobian(optimum.point)
    values = coordinates.values(optimum.point[None])[0]

    def by_parameter(marked: Mask) -> Mask:
        return np.isin(np.arange(len(values)), coordinates.places[marked])

    on_bound = by_parameter(optimum.on_bound)
    for lags in design.autoregressions:
        on_bound[lags] = on_bound[lags].any() & design.free[lags]  # one root bounds all its lags
    flat = by_parameter(np.sum(optimum.flat**2, axis=1) > 1e-4) & ~on_bound & optimum.converged
    vague = by_parameter(np.diag(optimum.covariance) > _VAGUE**2) & ~on_bound & ~flat

    spread = jacobian @ optimum.covariance  # (parameters, free)
    std_errors = np.sqrt(np.abs(np.sum(spread * jacobian, axis=1)))
    sandwich = np.linalg.norm(spread @ optimum.scores, axis=1)
    none = ~design.free | on_bound | flat | (not optimum.converged)
    std_errors[none] = sandwich[none | (optimum.scores.shape[1] == 1)] = np.nan

    warnings = [_bound(design.parameters[k], values[k]) for k in np.flatnonzero(on_bound)]
    if not optimum.converged:
        warnings.insert(0, _not_converged(optimum))
    if flat.any():
        message = (
            f"The data do not identify {_names(design, flat)}: other values fit exactly as well, "
            "so there are no standard errors. Fix some of them, or use fewer factors or terms."
        )
        warnings.append(Notice("not_identified", message))
    vague |= _gaussian_after_all(design, values, std_errors)
    if vague.any() and optimum.converged:
        message = (
            f"The data say little about {_names(design, vague)}: very different values fit almost "
            "as well, so do not rely on these estimates."
        )
        warnings.append(Notice("weakly_identified", message))
    warnings += _faint_factors(design, values, std_errors)
    return Inference(values, std_errors, sandwich, on_bound, optimum.converged, tuple(warnings))


def _names(design: Design, marked: Mask) -> str:
    return listing((design.parameters[k].name for k in np.flatnonzero(marked)), 30)


def _bound(parameter: Parameter, value: float) -> Notice:
    why = _WHY_BOUND.get(parameter.role, "the likelihood still rises beyond it")
    message = f"{parameter.name} is on its bound, at {value:.4g}, and has no standard error: {why}."
    return Notice("on_bound", message)


def _not_converged(optimum: Optimum) -> Notice:
    coordinates = optimum.objective.coordinates
    eigenvalues, vectors, _ = optimum.spectrum
    unsettled = np.abs(optimum.shortfall) if eigenvalues[0] > 0 else vectors[:, 0] ** 2
    worst = [k for k in np.argsort(-unsettled)[:5] if unsettled[k] > 0.1 * unsettled.max()]
    names = listing(coordinates.design.parameters[coordinates.places[k]].name for k in worst)
    message = (
        f"The search did not converge: the likelihood still rises, above all through {names}. The "
        "estimates are only the best point found and have no standard errors. Use fewer factors or "
        "terms, other anchors, or more estimation.starts or estimation.max_iterations."
    )
    return Notice("not_converged", message)


def _faint_factors(design: Design, values: Floats, std_errors: Floats) -> list[Notice]:
    first_lags = np.array([p.role == "reaction" and p.lower == 0 for p in design.parameters], bool)
    faint = first_lags & (values < 2 * std_errors)
    message = (
        f"{_names(design, faint)} is within two standard errors of zero. Either the factor hardly "
        "moves, or its anchor hardly loads on it, which leaves its scale and its other loadings "
        "uncertain. Try another anchor, or fewer factors."
    )
    return [Notice("faint_factor", message)] if faint.any() else []


def _gaussian_after_all(design: Design, values: Floats, std_errors: Floats) -> Mask:
    """Degrees of freedom whose inverse is within two standard errors of a Gaussian's zero."""
    return np.array([p.role == "dof" for p in design.parameters]) & (2 * std_errors > values)
