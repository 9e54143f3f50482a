"""A state-space model's future, laid out for the kernel.

A path is a row of `Drivers.variables` for each period. The factors and the forecast covariates,
which come first, are linear and Gaussian. Only contagion needs each path's own defaults.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from creditcycle.design.cells import latest_cells
from creditcycle.design.sample import Sample, for_kernel, group_of
from creditcycle.engines.state_space.conditioning import Evidence, condition, symmetric_power
from creditcycle.engines.state_space.dynamics import innovation_deviations
from creditcycle.engines.state_space.expectation_propagation import State
from creditcycle.families.family import FittedFamily
from creditcycle.records import Floats, Indices
from creditcycle.simulation.forecast_inputs import ForecastInputs

_MOST_QUADRATIC_SHARE = 0.1  # of a start's variance; it allows a skewness of 1.3


class ContagionCells(NamedTuple):
    """The cells whose defaults are simulated. A first axis of length 1 holds for every step."""

    base: Floats  # (horizon or 1, cells) of the log-odds of default
    loadings: Floats  # (horizon or 1, cells, drivers)
    firms: Floats  # (cells,)
    tallies: sparse.csr_array  # (cells, variables) where each one's defaults are added
    census: sparse.csr_array  # (cells, accounts) the conditions's, or with no accounts
    family: FittedFamily  # of default counts, with each cell's shape


@dataclass(frozen=True)
class SimulationInputs:
    """The factors of the history's last two rows are  start @ (the products of each two of 1 and
    2 × factors standard normals). Then, in each step,
        variables = equations[step] @ (1, standard normals, the last `memory` rows flattened).
    """

    horizon: int
    history: Floats  # (memory, variables), oldest first
    start: sparse.csr_array  # (2 × factors, products in the order of a lower triangle)
    noises: int
    equations: sparse.csr_array  # (horizon × variables, 1 + noises + history.size)
    contagion: ContagionCells
    driver_factor: Indices  # (drivers,)
    atoms: Indices  # (atoms, 3) the driver, the variable and the lag
    knots: Floats  # (atoms,) NaN for none


def build_plan(
    sample: Sample,
    values: Floats,
    phi: Floats,  # (factors, 2)
    conditions: ForecastInputs,
    shock: Floats,
    state_of: Callable[[int, Floats, Floats], State],
) -> SimulationInputs:
    m, horizon = len(phi), len(conditions.periods)
    history = np.pad(conditions.history, ((max(2 - len(conditions.history), 0), 0), (0, 0)))
    linear = _Linear(sample, values, phi, conditions, shock)
    steps, message = condition(linear.steps, linear.evidence)
    if conditions.factors is None:
        start = _start(
            sample, conditions.origin, history[-2:, : linear.width], m, message, state_of
        )
    else:
        start = np.outer(np.tile(conditions.factors, 2), np.eye(1, (2 * m + 1) * (m + 1)))
    return SimulationInputs(
        horizon=horizon,
        history=history,
        start=for_kernel(start),
        noises=linear.noises,
        equations=_equations(steps[:horizon], conditions, m, linear.noises, history.shape),
        contagion=_contagion(sample, values, conditions),
        **conditions.drivers.arrays()._asdict(),
    )


class _Linear:
    """The factors' and the forecast covariates' steps, and what the scenario says of them.

    The normals are the factors' innovations, the autoregression's, and then the errors of those
    macro series that are covariates too.
    """

    def __init__(
        self, sample: Sample, values: Floats, phi: Floats, conditions: ForecastInputs, shock: Floats
    ) -> None:
        self._outlook, self._m = conditions, len(phi)
        tallies = conditions.tallies.get("macro")
        self._tallied = [] if tallies is None else list(zip(*tallies.nonzero(), strict=True))
        self.width = self._m + conditions.noises
        self.noises = self.width + len(self._tallied)
        self.steps = np.zeros((conditions.steps, self.width, 1 + self.noises + 2 * self.width))
        self.evidence: dict[int, Evidence] = {}
        self._add_factors(
            phi, shock, conditions.factors is None and conditions.origin == len(sample.periods)
        )
        if conditions.noises:
            self._add_covariates()
        if self._tallied or not np.isnan(conditions.given).all():
            self._add_macro(sample, values)
        for step, reading in conditions.readings.items():
            self._add_evidence(
                step,
                reading.matrix @ self.steps[step, self._m :],
                reading.values,
                reading.covariance,
            )

    def _add_factors(self, phi: Floats, shock: Floats, from_today: bool) -> None:
        own, deviations = np.arange(self._m), innovation_deviations(phi)
        older = 1 + self.noises + own
        self.steps[:, own, 1 + own] = deviations
        self.steps[:, own, older + self.width], self.steps[:, own, older] = phi.T
        if not from_today:  # the first factors are part of the start, and wait in the older row
            self.steps[0, own] = 0.0
            self.steps[0, own, older] = 1.0
        self.steps[0, own, 0] = shock * deviations

    def _add_covariates(self) -> None:
        conditions, m, n = self._outlook, self._m, self._outlook.noises
        past = 1 + n + np.arange(conditions.history.size).reshape(conditions.history.shape)
        read = np.r_[0 : 1 + n, past[-2:, : self.width].ravel()]
        written = np.r_[0, 1 + m : 1 + m + n, 1 + self.noises : self.steps.shape[2]]
        dense = {id(each): each for each in conditions.equations}  # most steps share one matrix
        dense = {key: each.toarray()[:n, read] for key, each in dense.items()}
        self.steps[:, m:, written] = [dense[id(each)] for each in conditions.equations]

    def _add_macro(self, sample: Sample, values: Floats) -> None:
        conditions, m = self._outlook, self._m
        periods = range(conditions.periods.start, conditions.periods.start + conditions.steps)
        cells = latest_cells(sample, "macro").frame
        signals = conditions.drivers.signals(sample, values, "macro", cells, periods)
        variances = values[sample.design.shapes("macro")[:, 0]]
        series = signals.loadings[..., :m] @ self.steps[:, :m]  # (steps, series, inputs)
        series[..., 0] += signals.base
        for k, (own, variable) in enumerate(self._tallied):
            series[:, own, 1 + self.width + k], variances[own] = np.sqrt(variances[own]), 0.0
            self.steps[:, variable] += conditions.due[:, own, None] * series[:, own]
        for step, given in enumerate(conditions.given):
            if (known := ~np.isnan(given)).any():
                self._add_evidence(
                    step, series[step, known], given[known], np.diag(variances[known])
                )

    def _add_evidence(self, step: int, rows: Floats, values: Floats, covariance: Floats) -> None:
        residuals = rows - np.outer(values, np.eye(1, rows.shape[1]))
        if earlier := self.evidence.get(step):
            residuals = np.vstack([earlier.residuals, residuals])
            covariance = block_diag(earlier.covariance, covariance)
        self.evidence[step] = Evidence(residuals, covariance)


def _start(
    sample: Sample,
    origin: int,
    rows: Floats,  # (2, linear variables) the end of the history
    m: int,
    message: Floats,  # as `condition` gives it
    state_of: Callable[[int, Floats, Floats], State],
) -> Floats:
    """The start given the data and the scenario."""
    today = origin == len(sample.periods)
    order = np.arange(2 * m) if today else np.roll(np.arange(2 * m), m)
    places = (1 + np.arange(rows.size).reshape(rows.shape)[:, :m].ravel())[order]
    known = np.r_[1.0, rows.ravel()]
    known[places] = 0.0
    state = state_of(origin - today, message[np.ix_(places, places)], -message[places] @ known)
    return quadratic_in_normals(state)[order]


def quadratic_in_normals(state: State) -> Floats:  # (n, products)
    """Cornish and Fisher's expansion, which gives draws the state's skewness: quiet periods say
    more about how high a factor is not than about how low it is. Mean and covariance are exact."""
    n, whiten = len(state.mean), symmetric_power(state.covariance, -0.5)
    bend = state.third / 6
    for _ in range(3):
        bend = np.tensordot(bend, whiten, (0, 0))
    explained = 2 * np.einsum("ijk,ljk->il", bend, bend)
    calm = _MOST_QUADRATIC_SHARE / np.linalg.eigvalsh(explained).max(initial=_MOST_QUADRATIC_SHARE)
    bend *= np.sqrt(calm)
    forms = np.zeros((n, n + 1, n + 1))
    forms[:, 0, 0] = -np.trace(bend, axis1=1, axis2=2)
    forms[:, 1:, 0] = symmetric_power(np.eye(n) - calm * explained, 0.5)
    forms[:, 1:, 1:] = bend * (2 - np.eye(n))
    matrix = symmetric_power(state.covariance, 0.5) @ forms[:, *np.tril_indices(n + 1)]
    matrix[:, 0] += state.mean
    return matrix


def _equations(
    steps: Floats, conditions: ForecastInputs, m: int, noises: int, shape: tuple[int, ...]
) -> sparse.csr_array:
    """The linear steps with the conditions's equations for contagion, in the plan's layout."""
    (memory, variables), width = shape, steps.shape[1]
    past = 1 + noises + np.arange(memory * variables).reshape(shape)
    step, row, column = np.nonzero(steps)
    data, rows = steps[step, row, column], step * variables + row
    columns = np.r_[0 : 1 + noises, past[-2:, :width].ravel()][column]
    if variables > width:
        theirs = sparse.vstack(conditions.equations[: len(steps)], format="coo")
        step, row = np.divmod(theirs.row, variables - m)
        kept = row >= conditions.noises
        moved = np.r_[0 : 1 + conditions.noises, past[memory - len(conditions.history) :].ravel()]
        data = np.r_[data, theirs.data[kept]]
        rows = np.r_[rows, (step * variables + m + row)[kept]]
        columns = np.r_[columns, moved[theirs.col[kept]]]
    size = (len(steps) * variables, 1 + noises + past.size)
    return for_kernel(sparse.coo_array((data, (rows, columns)), size))


def _contagion(sample: Sample, values: Floats, conditions: ForecastInputs) -> ContagionCells:
    design, name = sample.design, str(sample.design.recipe.counts_from)
    if name not in conditions.tallies:
        nowhere = for_kernel(np.empty((0, 0)))
        nobody = np.empty((1, 0)), np.empty((1, 0, 0)), np.empty(0)
        return ContagionCells(*nobody, nowhere, nowhere, FittedFamily("binomial", np.empty((0, 0))))
    cells = latest_cells(sample, name)
    signals = conditions.drivers.signals(
        sample, values, name, cells.frame, conditions.periods, ageing=False
    )
    family = design.count_family(name)
    shapes = values[design.shapes(name)[group_of(design, name, cells.frame)]]
    base = signals.base - family.default_cutoff(shapes)
    census = np.empty((len(cells.size), 0)) if conditions.census is None else conditions.census
    tallies, census = for_kernel(conditions.tallies[name]), for_kernel(census)
    return ContagionCells(
        base, signals.loadings, cells.size, tallies, census, family.of_defaults(shapes)
    )
