"""A cell's intercept is about as uncertain as its lasting deviation is large. Over many cells that
makes a funnel, and the plain mode lies in its neck, at deviations far smaller than are likely.

So each intercept's distance from the mode is measured in units that grow with its cell's deviation.
The Jacobian of that is part of the prior, which moves the mode to where the posterior's mass is.
"""

import numpy as np

from creditcycle.design.deviations import Effects
from creditcycle.estimation.transforms import Transform
from creditcycle.records import Floats

_POWER = 0.9  # under 1, since the common cycle leaves an intercept uncertain too


class NonCentring:
    """Points are (points, free), in the search's coordinates."""

    def __init__(self, transform: Transform) -> None:
        design, effects = transform.design, Effects.of(transform.design)
        place = {parameter: k for k, parameter in enumerate(transform.places.tolist())}
        cells = zip(effects.blocks, effects.cells, effects.deviation, strict=True)
        sizes = {(block, frozenset(cell)): size for block, cell, size in cells}
        pairs = [
            (design.index[column.name], sizes.get((block, frozenset(column.levels)), -1))
            for block, layout in design.blocks.items()
            for column in layout.columns
            if column.dummy
        ]
        free = [(place[a], place[b]) for a, b in pairs if a in place and b in place]
        self._intercepts, self._sizes = np.array(free, int).reshape(-1, 2).T
        # The log of the Jacobian is points @ this.
        self.slopes = _POWER * np.bincount(self._sizes, minlength=len(place))

    def centred(self, points: Floats, mode: Floats) -> Floats:
        at, centred = self._intercepts, points.copy()
        centred[:, at] = mode[at] + (points[:, at] - mode[at]) * self._units(points, mode)
        return centred

    def gradient(self, centred: Floats, mode: Floats, slopes: Floats) -> Floats:
        """From slopes in the centred points to slopes in those that they came from."""
        at, slopes = self._intercepts, slopes.copy()
        np.add.at(slopes.T, self._sizes, (_POWER * slopes[:, at] * (centred[:, at] - mode[at])).T)
        slopes[:, at] *= self._units(centred, mode)
        return slopes

    def _units(self, points: Floats, mode: Floats) -> Floats:
        return np.exp(_POWER * np.minimum(points[:, self._sizes] - mode[self._sizes], 50))
