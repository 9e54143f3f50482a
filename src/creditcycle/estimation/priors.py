"""Weak priors. docs/methods/estimation.md tabulates them, with the reason for each.

Most are normal in the search's coordinates: log-normal for scales, and normal in the inverse
hyperbolic tangent of each partial autocorrelation. A signed macro effect is exponential.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_expit

from creditcycle.design.columns import Column, Level
from creditcycle.design.design import Design
from creditcycle.design.sample import Block, Sample
from creditcycle.estimation.non_centring import NonCentring
from creditcycle.estimation.transforms import Transform
from creditcycle.records import Floats

# The years in which a shock falls to 1/e of its size.
_MEMORY = {"persistence": 3.5, "deviation_persistence": 12.0}
# Medians, in log-odds. An LGD follows the cycle less than a PD does.
_SIZES = {"loading": 0.5, "deviation": 0.25, "noise": 0.1}
_LGD_LOADING = 0.2
# The mean of all a factor's macro effects together, in its quarterly innovations; and of those in a
# signal, in log-odds.
_MACRO_EFFECTS = {"drive": 1.0, "shift": 5.0, "offset": 0.75}
_FEWEST_SHARING = 3  # so that one series alone does not take all of that

# Standard deviations in the search's coordinates, by role.
_SPREADS = {
    "persistence": 0.5,
    "deviation_persistence": 0.5,
    "deviation": 0.7,
    "noise": 0.8,
    "loading": 1.0,
    "offset": 3.0,
    "cutoff": 2.5,
    "reaction": 2.0,
}
_USUAL_SPREAD, _SLOPE_SPREAD, _LOG_LOADING_SPREAD = 1.5, 0.5, 0.6
_AMONG_CELLS = 0.35  # of exchangeable parameters around their common level
_ORDER_SLOPE = 8.0
_BELOW_ZERO = 0.02  # the spread of a factor's first partial autocorrelation on that side


class Marginals(NamedTuple):
    """Each (parameters,)."""

    centre: Floats  # values; for a signed macro effect, its mean
    spread: Floats  # in the search's coordinates; infinite for a signed macro effect


def marginals(sample: Sample, static: Floats, units: Floats) -> Marginals:
    """`static` are the values of the model without factors, on which shapes are centred."""
    design, year = sample.design, sample.design.frequency.per_year
    centre = static.copy()
    spread = np.array([_SPREADS.get(p.role, _USUAL_SPREAD) for p in design.parameters])
    for lags in design.autoregressions:
        centre[lags] = 0.0
        centre[lags[0]] = np.exp(-1 / (year * _MEMORY[design.parameters[lags[0]].role]))
    for k, parameter in enumerate(design.parameters):
        if parameter.role == "loading" and not parameter.sign:
            centre[k] = 0.0
        elif parameter.role == "reaction":
            centre[k] = 5 * units[k] * (parameter.lower == 0)
        elif parameter.role in _SIZES:
            of_lgd = parameter.role == "loading" and parameter.name.startswith("lgd[")
            centre[k] = _LGD_LOADING if of_lgd else _SIZES[parameter.role]
            spread[k] = _LOG_LOADING_SPREAD if parameter.sign else spread[k]

    def macro_effects(columns: list[Column], total: float) -> None:
        mean = total / max(len({column.measures for column in columns}), _FEWEST_SHARING)
        for k in (design.index[column.name] for column in columns):
            sign = design.parameters[k].sign
            centre[k], spread[k] = sign * mean, np.inf if sign else np.sqrt(2) * mean / units[k]

    for block in sample.blocks:
        columns = [c for c in design.blocks[block.name].columns if not c.factor]
        slopes = [design.index[c.name] for c in columns if c.measures]
        centre[slopes], spread[slopes] = 0.0, _SLOPE_SPREAD
        _centre_intercepts(block, [design.index[c.name] for c in columns if c.dummy], centre)
        macros = [c for c in columns if any(m.random for m in c.measures)]
        macro_effects(macros, _MACRO_EFFECTS["offset"])
    # An innovation grows with the root of the period's length, and a drift with the length itself.
    quarters = 4 / year
    for own in design.factor_columns.values():
        macro_effects(list(own.drives), _MACRO_EFFECTS["drive"] * np.sqrt(quarters))
        macro_effects(list(own.shifts), _MACRO_EFFECTS["shift"] / np.sqrt(quarters))
    return Marginals(design.with_fixed(centre), spread)


class WeakPrior:
    def __init__(self, sample: Sample, transform: Transform, own: Marginals) -> None:
        places = transform.places
        spread, self._centre = own.spread[places], transform.points(own.centre[None])[0]
        self._exponential = np.isinf(spread)
        self._precision = np.diag(1 / spread**2)
        labels = np.array([sample.design.parameters[k].exchangeable for k in places], str)
        for label in sorted(set(labels) - {""}):
            if len(alike := np.flatnonzero(labels == label)) > 1:
                self._centre[alike] = self._centre[alike].mean()
                covariance = spread[alike[0]] ** 2 + _AMONG_CELLS**2 * np.eye(len(alike))
                self._precision[np.ix_(alike, alike)] = np.linalg.inv(covariance)
        firsts = [lags[0] for lags in sample.design.autoregressions]
        factors = [k for k in firsts if sample.design.parameters[k].role == "persistence"]
        self._persistent = np.isin(places, factors)
        self._steps = _rating_steps(sample.design)
        self._jacobian = NonCentring(transform).slopes

    def __call__(self, points: Floats, values: Floats) -> tuple[Floats, Floats, Floats]:
        """The log-density (points,), and the parts of its gradient in the points and the values."""
        distance = points - self._centre
        in_points = -distance @ self._precision
        log_density = 0.5 * np.sum(distance * in_points, axis=1)
        logs = distance[:, self._exponential]
        log_density += np.sum(logs - np.exp(logs), axis=1)
        in_points[:, self._exponential] = 1 - np.exp(logs)
        # A cycle does not flip from one period to the next.
        below = np.minimum(points, 0) * self._persistent / _BELOW_ZERO
        log_density -= 0.5 * np.sum(below**2, axis=1)
        in_points -= below / _BELOW_ZERO
        # Each rating is about one usual step riskier than the one above it, and seldom less risky.
        steps = values @ self._steps.T
        log_density += np.sum(log_expit(_ORDER_SLOPE * steps) - (steps - 1) ** 2, axis=1)
        slopes = _ORDER_SLOPE * expit(-_ORDER_SLOPE * steps) - 2 * (steps - 1)
        log_density += distance @ self._jacobian
        return log_density, in_points + self._jacobian, slopes @ self._steps


def prior_for(sample: Sample, transform: Transform, own: Marginals) -> WeakPrior | None:
    weak = sample.design.spec.estimation.priors == "weak"
    return WeakPrior(sample, transform, own) if weak else None


def started(design: Design, own: Marginals, starts: Floats) -> Floats:  # (starts, parameters)
    """Starts with what a static fit cannot guess, or may have guessed absurdly, from the priors."""
    roles = np.array([parameter.role for parameter in design.parameters])
    signs = np.array([parameter.sign for parameter in design.parameters])
    unguessed = np.isin(roles, ["drive", "shift", "deviation", "noise", "deviation_persistence"])
    starts = np.where(unguessed | (signs * starts < 0.05) & (signs != 0), own.centre, starts)
    if design.spec.estimation.priors == "weak":
        far = (roles == "offset") & (signs == 0) & (np.abs(starts - own.centre) > 8)
        starts = np.where(far, own.centre + 6 * np.sign(starts - own.centre), starts)
    return design.with_fixed(starts)


def _centre_intercepts(block: Block, places: list[int], centre: Floats) -> None:
    """Every cell at the block's pooled level. A cell's own fit may be infinitely far from that."""
    dummies = block.offsets[:, places]
    signal = block.family.pooled(block.data, block.group, len(block.shapes))[0]
    if places:
        centre[places] = np.linalg.lstsq((dummies.T @ dummies).toarray(), dummies.T @ signal)[0]


def _rating_steps(design: Design) -> Floats:  # (steps, parameters)
    """The rise in the log-odds of default from each rating to the next, in usual steps."""
    usual, steps = np.clip(8 / max(len(design.ratings) - 1, 1), 0.4, 1.6), []
    for block in (name for name in design.blocks if name in ("transitions", "defaults")):
        layout, odds = design.blocks[block], {}
        for rank, rating in enumerate(design.ratings):
            if rating in layout.levels.get("rating", ()):
                own = (Level(column="rating", level=rating),)
                dummies = [c.name for c in layout.columns if c.dummy and c.levels == own]
                odds[rank] = np.zeros(len(design.parameters))
                odds[rank][[design.index[name] for name in dummies]] = 1.0
                if block == "transitions":
                    odds[rank][design.cutoffs[rank, -1]] = -1.0
        steps += [(odds[b] - odds[a]) / (usual * (b - a)) for a, b in pairwise(odds)]
    return np.array(steps).reshape(-1, len(design.parameters))
