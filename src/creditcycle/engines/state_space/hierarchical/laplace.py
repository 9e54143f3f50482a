"""Laplace's likelihood, and the series' distribution given the data.

The kernel takes a point in each vector lane. Newton's method begins at `starts` (points or 1,
sites), which holds the signal of each site's first row.
"""

from typing import NamedTuple

import numpy as np

from creditcycle import kernel
from creditcycle.engines.state_space.hierarchical.layout import Layout
from creditcycle.estimation.objective import Evaluation
from creditcycle.records import Floats
from creditcycle.work import thread_count

# Of Newton's last step: its squared length in standard deviations. Differences of the gradient need
# the first. Draws do with the last, since that step is still taken.
_EXACT, _FILTERED, _ROUGH, _DRAWN = 1e-14, 1e-12, 1e-7, 1e-3


class Approximation(NamedTuple):
    log_likelihoods: Floats  # (points,), −∞ where there is no mode
    gradients: Floats  # (points, parameters)
    signals: Floats  # (points, sites) at the mode


class States(NamedTuple):
    """Each series in a period and, along the last axis, in the one before it. A factor is here
    without what the macro series add."""

    log_likelihoods: Floats  # (points,)
    means: Floats  # (points, series, 2)
    covariances: Floats  # (points, 2, series, 2) within each series
    errors: Floats  # (points, draws, series, 2) joint draws around the means


def static_signals(layout: Layout, values: Floats) -> Floats:  # (1, sites)
    """A start for want of a better one."""
    block, row = layout.sites[:, 0], layout.rows[layout.sites[:, 6]]
    first_rows = np.cumsum([0, *(len(each.rows) for each in layout.blocks)])
    offsets = np.concatenate([each.offsets @ values for each in layout.blocks])
    return offsets[first_rows[block] + row][None]


def approximate(
    layout: Layout,
    points: Floats,
    starts: Floats,
    tolerance: float = _EXACT,
    *,
    gradients: bool = True,
) -> Approximation:
    """Without `gradients` it is quicker, and gives zeros for them."""
    native = kernel.native().hierarchical_likelihood
    return Approximation(*native(layout, points, starts, tolerance, gradients, thread_count()))


def rough_mode(layout: Layout, values: Floats) -> Approximation:
    return approximate(
        layout, values[None], static_signals(layout, values), _ROUGH, gradients=False
    )


def states(layout: Layout, points: Floats, until: np.ndarray, starts: Floats, draws: int) -> States:
    """For each point in its period `until` (points,), given the data up to there."""
    native = kernel.native().hierarchical_states
    own = until[:, None] * 1.0, starts, draws, _DRAWN if draws else _FILTERED
    return States(*native(layout, points, *own, thread_count()))


def smooth(layout: Layout, values: Floats, starts: Floats) -> tuple[Floats, Floats, Floats]:
    """The means, the variances and the mode given all the data, each (series, periods)."""
    return kernel.native().hierarchical_smooth(layout, values[None], starts)


class HierarchicalLikelihood:
    """A `Likelihood` that starts each point where the nearest one of its last call ended."""

    def __init__(self, layout: Layout, rough: bool) -> None:
        self._layout, self._rough = layout, rough
        self._last: tuple[Floats, Floats] | None = None

    def __call__(self, values: Floats, guarded: bool) -> Evaluation:
        return self._evaluate(values, _ROUGH if self._rough and guarded else _EXACT, gradients=True)

    def for_weights(self, values: Floats, guarded: bool) -> Evaluation:
        """To about 0.01, and with no gradient."""
        return self._evaluate(values, _DRAWN, gradients=False)

    def _evaluate(self, values: Floats, tolerance: float, *, gradients: bool) -> Evaluation:
        if self._last is None:
            self._last = values[:1], static_signals(self._layout, values[0])
        points, signals = self._last
        with np.errstate(over="ignore", invalid="ignore"):
            nearest = (np.sum(points**2, axis=1) - 2 * values @ points.T).argmin(axis=1)
        found = approximate(
            self._layout,
            np.ascontiguousarray(values),
            signals[nearest],
            tolerance,
            gradients=gradients,
        )
        if (kept := np.isfinite(found.log_likelihoods)).any():
            self._last = values[kept], found.signals[kept]
        return Evaluation(found.log_likelihoods[:, None], found.gradients)
