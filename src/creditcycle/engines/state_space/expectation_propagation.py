"""The factors' distribution given the data, by expectation propagation.

A site is the rows of a block that share a period and their loadings z; sites come by period, then
block, then pattern. Each is stood in for by exp(slope·s − curvature·s²/2), s = z'f, chosen so that
s has the mean and the variance that the site's real likelihood gives it. Nothing is simulated.
"""

from typing import NamedTuple

from creditcycle import kernel
from creditcycle.design.sample import Sample
from creditcycle.records import Floats, Indices

PREDICTED, FILTERED, SMOOTHED = range(3)


class Moments(NamedTuple):
    """Only predicted ones fill the row past the sample."""

    means: Floats  # (3, periods + 1, factors)
    covariances: Floats  # (3, periods + 1, factors, factors)
    stand_ins: Floats  # (sites, 2) slope and curvature, given all the data
    settled: bool


class Smoothed(NamedTuple):
    means: Floats  # (periods, factors)
    covariances: Floats  # (periods, factors, factors)
    stand_ins: Floats  # (sites, 2)


class State(NamedTuple):
    """The cumulants of two neighbouring periods' factors, the earlier first: n = 2 × factors."""

    mean: Floats  # (n,)
    covariance: Floats  # (n, n)
    third: Floats  # (n, n, n)


def moments(sample: Sample, lags: Indices, values: Floats) -> Moments:
    return Moments(*kernel.native().state_space_moments(sample.blocks, lags, values))


def smooth(sample: Sample, lags: Indices, values: Floats) -> Smoothed:
    found = moments(sample, lags, values)
    return Smoothed(found.means[SMOOTHED, :-1], found.covariances[SMOOTHED, :-1], found.stand_ins)


def state(
    sample: Sample, lags: Indices, values: Floats, period: int, curvature: Floats, slope: Floats
) -> State:
    """Of `period` and the one before, given the data up to there and any further evidence whose
    likelihood is exp(slope'x − x'curvature x/2)."""
    native = kernel.native().state_space_state
    return State(*native(sample.blocks, lags, values, period, curvature, slope))
