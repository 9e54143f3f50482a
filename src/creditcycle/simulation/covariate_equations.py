"""How covariates move on a future path. `ForecastInputs` gives the layout."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from creditcycle.design.cells import latest_cells
from creditcycle.design.covariates.autoregression import Autoregression
from creditcycle.design.covariates.covariate_fit import MAX_VAR_ORDER
from creditcycle.design.covariates.observed import Variable
from creditcycle.design.drivers import Drivers
from creditcycle.design.sample import Sample
from creditcycle.records import Floats, Mask


def tallies_of(sample: Sample, drivers: Drivers) -> dict[str, sparse.csr_array]:
    """For each block that feeds a covariate, a 1 at (latest cell, the variable that it adds to)."""
    design, tallies = sample.design, {}
    for block, source in (("macro", "series"), (design.recipe.counts_from, "defaults")):
        own = [(k, v) for k, v in enumerate(drivers.variables) if v.source == source]
        if own and block in design.blocks:
            cells = latest_cells(sample, block).frame
            matrix = np.zeros((len(cells), len(drivers.variables)))
            for k, v in own:
                matrix[:, k] = (
                    cells["series"] == v.name if block == "macro" else cells[v.name] == v.level
                )
            tallies[block] = sparse.csr_array(matrix)
    return tallies


class Equations:
    """Builds each step's linear equations for the covariates."""

    def __init__(
        self,
        sample: Sample,
        drivers: Drivers,
        autoregression: Autoregression | None,
        memory: int,
        origin: int,
        tallies: Mapping[str, sparse.csr_array],
    ) -> None:
        design = sample.design
        self._design, self._variables = design, drivers.variables
        m, n = len(design.factors), len(design.recipe.forecast_variables)
        self._m, self._fresh, self._memory = m, 1 + n, memory
        self._common = np.zeros((len(self._variables) - m, 1 + n + memory * len(self._variables)))
        if autoregression:
            intercepts, factor_slopes, lags = autoregression.parts()
            self._common[:n, : 1 + n] = np.column_stack([intercepts, autoregression.root])
            self._common[:n, self._lagged(1, 0) :][:, :m] = factor_slopes
            for lag in range(1, MAX_VAR_ORDER + 1):
                self._common[:n, self._lagged(lag, m) :][:, :n] = lags[lag - 1]
        # (the macro block's series, the variable that it is)
        self._modelled = (
            list(zip(*tallies["macro"].nonzero(), strict=True)) if "macro" in tallies else []
        )
        self._exposures = {}
        for column, exposures in sample.setting.covariates.exposures.items():
            block = str(design.recipe.counts_from)
            today = (
                latest_cells(sample, block).size
                @ tallies[block][:, self._places("defaults", column)]
            )
            end = sample.periods.start + origin - sample.setting.covariates.periods.start
            self._exposures[column] = exposures[end - design.frequency.per_year : end], today
        self._known: dict[tuple[int, bytes], sparse.csr_array] = {}

    def of(self, step: int, observed: Mask) -> sparse.csr_array:
        # After a year, steps differ only in which series are due.
        key = (
            min(step, self._design.frequency.per_year) if self._exposures else 0,
            observed.tobytes(),
        )
        if key not in self._known:
            matrix = self._common.copy()
            for series, variable in self._modelled:  # it is simulated anew, or else stands
                matrix[variable - self._m] = 0.0
                matrix[variable - self._m, self._lagged(1, variable)] = not observed[series]
            for column in self._exposures:
                self._add_contagion(matrix, column, key[0])
            self._known[key] = sparse.csr_array(matrix)
        return self._known[key]

    def _add_contagion(self, matrix: Floats, column: str, step: int) -> None:
        past, today = self._exposures[column]
        constant, weights = self._design.recipe.contagion[column].weights(
            past[step:].sum(axis=0) + step * today
        )
        rows = self._places("contagion", column) - self._m
        matrix[rows, 0] = constant
        for lag in range(1, len(past) + 1):
            matrix[np.ix_(rows, self._lagged(lag, 0) + self._places("defaults", column))] = weights

    def _lagged(self, lag: int, variable: int) -> int:
        return self._fresh + (self._memory - lag) * len(self._variables) + variable

    def _places(self, source: str, column: str) -> np.ndarray:
        levels = self._design.recipe.contagion[column].levels
        return np.array([self._variables.index(Variable(source, column, each)) for each in levels])
