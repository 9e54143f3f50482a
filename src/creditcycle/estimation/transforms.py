"""The one place for constraints. A search moves in a box whose every point is a valid model:
variances and signed coefficients by their logarithms, cut-offs by the logarithms of their gaps, and
persistence by its partial autocorrelations.

Where an anchor with a fixed loading hardly follows its factor, the likelihood has a ridge along
which A falls to 0 as the other loadings grow. Their inverse hyperbolic sines make that ridge
straight, and a bound on the loadings ends it.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse

from creditcycle.design.design import Design
from creditcycle.design.parameters import MAX_PERSISTENCE, spectral_radius
from creditcycle.estimation.centring import Centred
from creditcycle.records import Floats, Indices, Mask

_GAPS = (1e-10, 100.0)
_LARGEST_LOADING = 100.0  # in units


class Transform:
    """Maps points (..., free parameters) to values (..., parameters). Coordinate k is that of
    parameter `places[k]`, and a step of 1 in any of them is a large one."""

    def __init__(
        self,
        design: Design,
        units: Floats,
        held: Mapping[int, float] | None = None,
        centred: Sequence[Centred] = (),
        *,
        ridged: bool = False,
    ):
        """`units` (parameters,) is the natural size of each coefficient. `held` fixes more.
        `ridged` says that a fixed loading sets each factor's scale."""
        self.design = design
        self._centred, units = centred, units.copy()
        for column in centred:
            units[column.place] = column.unit
        self._base = design.with_fixed(np.zeros(len(units)))
        free = design.free
        for place, value in (held or {}).items():
            free[place], self._base[place] = False, value
        self.places = np.flatnonzero(free)
        self._coordinate = np.cumsum(free) - 1
        parameters = [design.parameters[k] for k in self.places]
        self.meaning = tuple((p.name, p.sign) for p in parameters)
        roles = np.array([p.role for p in parameters], str)
        self._units = units[self.places]
        signs = np.array([p.sign for p in parameters], int)
        positive = ["variance", "precision", "odds", "deviation", "noise"]
        self._log = np.isin(roles, positive) | (signs != 0)
        self._signs = np.where(signs < 0, -1.0, 1.0)
        self._inverse = roles == "dof"  # the likelihood is smooth in 1/ν up to the Gaussian
        self._tanh = np.zeros(len(parameters), bool)
        low = np.array([-np.inf if p.lower is None else p.lower for p in parameters])
        high = np.array([np.inf if p.upper is None else p.upper for p in parameters])
        self._sinh = np.isin(roles, ["loading", "reaction"]) & ridged
        loadings = self._sinh & (roles == "loading")
        high[loadings] = _LARGEST_LOADING * self._units[loadings]
        low[loadings] = -high[loadings]

        self._autoregressions: list[Indices] = []
        self._partly_fixed: list[Indices] = []
        for lags in design.autoregressions:
            if free[lags].all():
                own = self._coordinate[lags]
                self._tanh[own], low[own], high[own] = True, -MAX_PERSISTENCE, MAX_PERSISTENCE
                self._autoregressions += [lags] * (len(lags) > 1)
            elif free[lags].any():
                self._partly_fixed.append(lags)

        sums = sparse.lil_array(sparse.eye_array(len(free)).tocsc()[:, self.places])
        self._gaps: list[tuple[int, int]] = []  # (a cut-off, the one that it is measured from)
        unplaced = free.copy()
        for rank, cutoffs in enumerate(design.cutoffs):
            self._chain(cutoffs, rank, unplaced, sums)
            unplaced[cutoffs] = False  # a later rating that shares one takes it as given
        gaps = self._coordinate[[place for place, _ in self._gaps]]
        self._log[gaps], low[gaps], high[gaps] = True, *_GAPS
        # Only cut-offs are sums. A search calls this too often to afford a sparse product.
        self._summed = np.array([place for place, _ in self._gaps], int)
        self._sums = sums[self._summed].toarray()
        self._sums[range(len(gaps)), gaps] -= 1
        self._logs, self._sinhs, self._tanhs, self._inverses = map(
            np.flatnonzero, (self._log, self._sinh, self._tanh, self._inverse)
        )
        self.lower, self.upper = np.sort([self._inward(low), self._inward(high)], axis=0)

    def values(self, points: Floats) -> Floats:  # (points, free) -> (points, parameters)
        own, values = self._outward(points)[0], np.zeros((len(points), len(self._base)))
        values[:, self.places] = own
        if len(self._summed):
            values[:, self._summed] += own @ self._sums.T
        values += self._base
        for lags in self._autoregressions:
            values[:, lags] = _from_partial(values[:, lags])
        for column in self._centred:
            values += values[:, [column.place]] * column.offsets
        return np.ascontiguousarray(values)

    def gradient(self, points: Floats, slopes: Floats) -> Floats:
        """From slopes in the values (points, parameters) to slopes in the points."""
        own, derivative = self._outward(points)
        slopes = slopes.copy()
        for column in self._centred:
            slopes[:, column.place] += slopes @ column.offsets
        for lags in self._autoregressions:
            # A complex step differentiates the recursion exactly.
            stepped = own[:, None, self._coordinate[lags]] + 1e-30j * np.eye(len(lags))
            slopes[:, lags] = (
                np.einsum("pij,pj->pi", _from_partial(stepped).imag, slopes[:, lags]) * 1e30
            )
        return (slopes[:, self.places] + slopes[:, self._summed] @ self._sums) * derivative

    def jacobian(self, point: Floats) -> Floats:  # (parameters, free)
        count = len(self._base)
        return self.gradient(np.tile(point, (count, 1)), np.eye(count))

    def points(self, values: Floats) -> Floats:
        """The inverse of `values`, moved inside the box."""
        for column in self._centred:
            values = values - values[:, [column.place]] * column.offsets
        own = values.copy()
        for place, neighbour in self._gaps:
            own[:, place] = np.maximum(np.abs(values[:, place] - values[:, neighbour]), _GAPS[0])
        for lags in self._autoregressions:
            own[:, lags] = _to_partial(values[:, lags])
        return np.clip(self._inward(own[:, self.places] * self._signs), self.lower, self.upper)

    def stationary(self, values: Floats) -> Mask:  # (points,)
        """The box cannot ensure this for a factor that has some lags fixed and some free."""
        stationary = np.ones(len(values), bool)
        for lags in self._partly_fixed:
            stationary &= [spectral_radius(each) <= MAX_PERSISTENCE for each in values[:, lags]]
        return stationary

    def _chain(self, cutoffs: Indices, rank: int, free: Mask, sums: sparse.lil_array) -> None:
        """Measure each free cut-off from its neighbour, outwards from a fixed or busy one."""
        pivot = rank if free[cutoffs].all() else int(free[cutoffs].argmin())
        for j in [*range(pivot + 1, len(cutoffs)), *range(pivot - 1, -1, -1)]:
            side = 1 if j > pivot else -1
            place, neighbour = cutoffs[j], cutoffs[j - side]
            if free[place]:
                sums.rows[place] = [*sums.rows[neighbour]]
                sums.data[place] = [*sums.data[neighbour]]
                sums[place, self._coordinate[place]] = side
                self._base[place] = self._base[neighbour]
                self._gaps.append((place, neighbour))

    def _outward(self, points: Floats) -> tuple[Floats, Floats]:
        """Each coordinate's own transformation, and its derivative."""
        own, derivative = points * self._units, self._units[None].repeat(len(points), 0)
        if len(at := self._logs):
            own[:, at] = derivative[:, at] = np.exp(np.minimum(points[:, at], 700))
        if len(at := self._sinhs):
            own[:, at] = np.sinh(points[:, at]) * self._units[at]
            derivative[:, at] = np.cosh(points[:, at]) * self._units[at]
        if len(at := self._tanhs):
            own[:, at] = tanh = np.tanh(points[:, at])
            derivative[:, at] = 1 - tanh**2
        if len(at := self._inverses):
            own[:, at] = inverse = 10 / points[:, at]
            derivative[:, at] = -(inverse**2) / 10
        return own * self._signs, derivative * self._signs

    def _inward(self, own: Floats) -> Floats:
        points = own / self._units
        points[..., self._sinh] = np.arcsinh(points[..., self._sinh])
        points[..., self._log] = np.log(own[..., self._log])
        points[..., self._tanh] = np.arctanh(np.clip(own[..., self._tanh], -1 + 1e-9, 1 - 1e-9))
        points[..., self._inverse] = 10 / own[..., self._inverse]
        return points


def _from_partial(partial: np.ndarray) -> np.ndarray:  # (..., lags)
    """Durbin and Levinson's recursion, from partial autocorrelations to coefficients."""
    coefficients = partial.copy()
    for k in range(1, partial.shape[-1]):
        coefficients[..., :k] -= partial[..., k, None] * coefficients[..., :k][..., ::-1]
    return coefficients


def _to_partial(coefficients: Floats) -> Floats:
    partial = coefficients.copy()
    for k in range(partial.shape[-1] - 1, 0, -1):
        last = partial[..., k, None]
        partial[..., :k] = (partial[..., :k] + last * partial[..., :k][..., ::-1]) / (1 - last**2)
    return partial
