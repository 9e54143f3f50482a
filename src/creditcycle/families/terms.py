"""What every density returns."""

from typing import NamedTuple

from creditcycle.records import Floats


class Terms(NamedTuple):
    log_density: Floats
    score: Floats  # the slope of the log-density in the signal
    curvature: Floats  # Fisher information, or minus the second derivative if `observed`
