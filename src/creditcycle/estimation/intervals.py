"""t-values, p-values and confidence intervals, from the estimates and their standard errors."""

from math import comb

import numpy as np
from scipy.special import ndtr, ndtri

from creditcycle.design.design import Design
from creditcycle.records import Floats

_REACH = ndtri(0.975)
_NEVER_ZERO = ("variance", "precision", "dof")
_SIZES = (*_NEVER_ZERO, "deviation", "noise")
_LARGEST_EXPONENT = 200  # an end beyond it says no more, and would overflow


def wald(design: Design, values: Floats, std_errors: Floats) -> dict[str, Floats]:
    """Each (parameters,), and NaN where there is no standard error.

    A 95% interval is symmetric on a scale on which its parameter has no bounds, as in the cohort
    paper's Table 4: the logarithm of one that keeps its sign, and the inverse hyperbolic tangent of
    an autoregression's coefficient over the largest that is stationary.
    """
    parameters, errors = design.parameters, np.where(std_errors > 0, std_errors, np.nan)
    t_values = np.where([p.role in _NEVER_ZERO for p in parameters], np.nan, values / errors)
    steps = np.outer([-_REACH, _REACH], errors)
    ends = values + steps

    signed = np.array([p.role in _SIZES or p.sign != 0 or p.lower == 0 for p in parameters], bool)
    signed &= values != 0
    exponents = np.minimum(steps[:, signed] / values[signed], _LARGEST_EXPONENT)
    ends[:, signed] = values[signed] * np.exp(exponents)

    for lags in design.autoregressions:
        for lag, k in enumerate(lags, 1):
            most = comb(len(lags), lag)
            if abs(share := values[k] / most) < 1:
                ends[:, k] = most * np.tanh(np.arctanh(share) + steps[:, k] / most / (1 - share**2))
    p_values = 2 * ndtr(-np.abs(t_values))
    return {"t_value": t_values, "p_value": p_values, "lower": ends[0], "upper": ends[1]}
