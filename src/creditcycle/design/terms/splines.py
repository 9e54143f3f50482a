"""Natural cubic splines whose coefficients are their values at the knots (Poirier, 1976)."""

from functools import lru_cache

import numpy as np

from creditcycle.records import Floats


@lru_cache(maxsize=256)
def powers(knots: tuple[float, ...]) -> Floats:  # (knots, 2 + knots)
    """Row k is the spline that is 1 at knot k and 0 at the rest, as multiples of 1, x and each
    (x − knot)₊³. It is a straight line outside the knots."""
    count, span = len(knots), knots[-1] - knots[0]
    unit = (np.array(knots) - knots[0]) / span  # solved on [0, 1], whatever the knots' units
    system = np.zeros((count + 2, count + 2))
    system[:count] = _power_basis(unit, unit)
    system[count:, 2:] = [np.ones(count), unit]  # no curvature beyond the last knot
    rows = np.linalg.solve(system, np.eye(count + 2, count)).T
    slope = rows[:, 1] / span
    return np.column_stack([rows[:, 0] - slope * knots[0], slope, rows[:, 2:] / span**3])


def basis(x: Floats, knots: tuple[float, ...], knot: int) -> Floats:
    """The spline that is 1 at `knots[knot]` and 0 at the others, at each x."""
    return _power_basis(x, np.array(knots)) @ powers(knots)[knot]


def _power_basis(x: Floats, knots: Floats) -> Floats:  # (len(x), 2 + knots)
    return np.column_stack([np.ones_like(x), x, np.maximum(x[:, None] - knots, 0) ** 3])
