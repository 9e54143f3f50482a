"""The parameters of a model: their names, what they mean, and where they may lie."""

import difflib
import re
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Literal

import numpy as np

from creditcycle.data import DEFAULT_STATE
from creditcycle.errors import InputError, listing
from creditcycle.records import Floats, Record

# A unit root has no unconditional variance, so persistence stops just short of one.
MAX_PERSISTENCE = 0.999

Role = Literal[
    "offset",  # the coefficient of a term without a factor
    "loading",  # the coefficient of a term with one
    "reaction",  # A
    "persistence",  # B or phi
    "first_factor",  # its value in the first period
    "variance",
    "precision",
    "odds",  # of an LGD of 0 or 1
    "dof",
    "cutoff",
    "standardisation",
    "drive",  # the coefficient of a macro series in a factor's innovation
    "shift",  # or in its level
    "deviation",  # the standard deviation of a cell's lasting deviation
    "noise",  # and of its passing noise
    "deviation_persistence",
]
PERSISTENCE = ("persistence", "deviation_persistence")
POSITIVE = ("variance", "precision", "odds", "dof", "deviation", "noise")
DYNAMICS = ("reaction", "persistence", "first_factor")


class Parameter(Record):
    name: str
    role: Role
    owner: str = ""
    """The factor of a loading, reaction or persistence; the starting rating of a cut-off."""
    fixed: float | None = None
    lower: float | None = None
    upper: float | None = None
    """Bounds on an estimate. A fixed value need only make sense."""
    sign: Literal[-1, 0, 1] = 0
    """The one that a prior gives it. The bounds are then on its size."""
    exchangeable: str = ""
    """Under a prior, parameters with the same label are drawn towards each other."""


def lag_name(symbol: str, lag: int, factor: str) -> str:
    """`B[macro1]` for the first lag, `B2[macro1]` for the second."""
    return f"{symbol}{lag if lag > 1 else ''}[{factor}]"


def same_name(name: str) -> str:
    """Spaces after commas do not tell parameters apart."""
    return re.sub(r",\s+", ",", name)


def with_fixed(
    parameters: Sequence[Parameter],
    fixed: Mapping[str, float],
    dropped: Mapping[str, str],
    allows_unit_root: bool,
    cutoffs: Sequence[Sequence[str]],  # each rating's, by name
) -> tuple[Parameter, ...]:
    """Apply the user's values. `dropped` gives the reason why some names are not parameters."""
    names = {same_name(parameter.name): parameter.name for parameter in parameters}
    exact = {parameter.name for parameter in parameters}  # "A, Inc." and "A,Inc." may be two firms
    for name in fixed:
        if name in dropped:
            raise InputError(f"fixed names {name}, which is not in the model: {dropped[name]}.")
        if same_name(name) not in names:
            close = difflib.get_close_matches(name[:200], names.values(), cutoff=0.7)
            hint = f" The nearest are {listing(close)}." if close else ""
            raise InputError(f"fixed names {name}, which is not a parameter of this model.{hint}")
    values = {n if n in exact else names[same_name(n)]: value for n, value in fixed.items()}
    result = tuple(
        p.model_copy(update={"fixed": values[p.name]}) if p.name in values else p
        for p in parameters
    )
    for parameter in result:
        if parameter.name in values:
            _check_value(parameter, values[parameter.name])
    _check_order(result, allows_unit_root, cutoffs)
    return result


def ar_autocorrelation(coefficients: Floats) -> float:  # (lags,)
    """The first one of an autoregression, from the Yule-Walker equations."""
    system = np.eye(max(len(coefficients), 1) + 1)
    for k in range(1, len(system)):
        for lag, coefficient in enumerate(coefficients, 1):
            system[k, abs(k - lag)] -= coefficient
    # Row 0 says that the correlation at lag 0 is 1. Unit roots can make the others singular.
    return float(np.clip(np.linalg.lstsq(system, system[0])[0][1], -1, 1))


def spectral_radius(coefficients: Floats) -> float:  # (lags,)
    """The rate at which an autoregression forgets. It is stationary where this is under 1."""
    return float(np.abs(np.roots([1.0, *-coefficients])).max(initial=0.0))


def _check_value(parameter: Parameter, value: float) -> None:
    positive = parameter.role in POSITIVE
    if positive and value <= 0:
        raise InputError(f"{parameter.name} is fixed at {value:g}, but must be positive.")
    if parameter.role != "standardisation" and not 1e-100 * positive <= abs(value) <= 1e100:
        raise InputError(f"{parameter.name} is fixed at {value:g}, which is beyond computing with.")


def _check_order(
    parameters: Sequence[Parameter], allows_unit_root: bool, cutoffs: Sequence[Sequence[str]]
) -> None:
    """Cut-offs must rise, and fixed dynamics must not explode."""
    fixed = {p.name: p.fixed for p in parameters if p.fixed is not None}
    held = ([name for name in own if name in fixed] for own in cutoffs)
    for better, worse in (pair for own in held for pair in pairwise(own)):
        if not fixed[better] < fixed[worse]:
            raise InputError(
                f"{worse} must be above {better}: cut-offs rise from the best rating "
                f"towards {DEFAULT_STATE}."
            )
    for own in {(p.role, p.owner) for p in parameters if p.role in PERSISTENCE}:
        lags = [p for p in parameters if (p.role, p.owner) == own]
        if any(p.fixed is None for p in lags):
            continue
        radius = spectral_radius(np.array([p.fixed for p in lags]))
        if radius > 1 + (1e-9 if allows_unit_root else -1e-9):
            raise InputError(
                f"{listing(p.name for p in lags)}, as fixed, is not stationary: the largest root "
                f"is {radius:.4g}, and must be under 1."
            )
