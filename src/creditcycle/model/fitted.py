"""A stored model joined to its panel, ready to compute. Internal to the library."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from creditcycle.data import Panel
from creditcycle.design.cells import Cells, latest_cells
from creditcycle.design.design import Design
from creditcycle.design.design_matrix import Evaluator
from creditcycle.design.drivers import Drivers
from creditcycle.design.parameters import MAX_PERSISTENCE, spectral_radius
from creditcycle.design.sample import Sample, group_of, observe
from creditcycle.design.tables import PERIODS_APART
from creditcycle.engines.interface import OVERDISPERSED, Process
from creditcycle.engines.registry import engine_of
from creditcycle.errors import InputError, Notice
from creditcycle.model.document import Document
from creditcycle.records import Floats, Mask
from creditcycle.simulation.forecast_inputs import Start, forecast_inputs
from creditcycle.simulation.member import Member
from creditcycle.simulation.paths import RunOff, batch_by_batch
from creditcycle.simulation.simulator import Future


@dataclass(frozen=True, eq=False)
class Fitted:
    document: Document
    panel: Panel
    _cells: dict[str, Cells] = field(default_factory=dict)

    @property
    def design(self) -> Design:
        return self.document.design

    @cached_property
    def values(self) -> Floats:
        return np.array([estimate.value for estimate in self.document.estimates])

    @cached_property
    def sample(self) -> Sample:
        """The data up to the model's today."""
        return observe(
            self.design, self.panel, self.design.frequency.parse(self.document.last_period)
        )

    @cached_property
    def process(self) -> Process:
        return engine_of(self.design.spec).process(self.sample, self.values)

    @cached_property
    def drivers(self) -> Drivers:
        return Drivers(self.design)

    @property
    def pd_block(self) -> str:
        """The block behind PDs, indicators and losses."""
        if self.design.spec.pd_from is None:
            raise InputError(
                "The model has no PDs: its blocks have neither transitions nor defaults."
            )
        return self.design.spec.pd_from

    @cached_property
    def unit_roots(self) -> Mask:  # (factors,)
        """The factors on their persistence bound, whose unconditional variance means nothing."""
        lags = [self.design.having("persistence", factor) for factor in self.design.factor_names]
        return np.array(
            [
                any(self.document.estimates[k].on_bound for k in each)
                or spectral_radius(self.values[each]) >= MAX_PERSISTENCE - 1e-9
                for each in lags
            ],
            bool,
        )

    @cached_property
    def covariance(self) -> Floats:  # (factors, factors)
        """The factors' unconditional covariance. A unit root has its sample second moments."""
        covariance, roots = (
            self.process.covariance().copy(),
            np.ix_(self.unit_roots, self.unit_roots),
        )
        if self.unit_roots.any():
            factors = self.factors[: len(self.design.periods)]
            covariance[roots] = (factors.T @ factors / len(factors))[roots]
        return covariance

    @property
    def caveats(self) -> tuple[Notice, ...]:
        """The model's warnings that answers repeat: its PDs' level or spread may be far off."""
        warnings = (*self.document.warnings, *self.sample.warnings)
        return tuple(each for each in warnings if each.code in (OVERDISPERSED, PERIODS_APART))

    @property
    def factors(self) -> Floats:  # (periods, factors)
        """The estimate of each period's factors that uses no later data."""
        return self.process.estimates(self.process.default_estimate).means[
            : len(self.sample.periods)
        ]

    def cells(self, block: str) -> Cells:
        """The block's cells at their latest composition."""
        if block not in self._cells:
            self._cells[block] = latest_cells(self.sample, block)
        return self._cells[block]

    def shapes(
        self, block: str, cells: pd.DataFrame
    ) -> Floats:  # (cells, the density's parameters)
        """Each cell's variance, cut-offs or precision."""
        return self.values[self.design.shapes(block)[group_of(self.design, block, cells)]]

    def faults(self, block: str, cells: pd.DataFrame) -> dict[tuple[str, str], Mask]:
        """The cells that have no signal, by (column, cause). They must have every attribute of
        `design.blocks[block].attributes`, text as text and numbers as numbers."""
        rows = cells.assign(period=self.sample.periods.stop)
        return Evaluator(self.sample.setting, block, rows).faults(self.design.blocks[block])

    def contributions(self, block: str, rows: pd.DataFrame) -> sparse.csc_array:  # (rows, columns)
        """Each column times its coefficient, without its factor, for rows of `period` and
        attributes in the past. NaN marks an unknown covariate."""
        columns = self.design.blocks[block].columns
        coefficients = self.values[[self.design.index[column.name] for column in columns]]
        matrix = Evaluator(self.sample.setting, block, rows).matrix(columns)
        return sparse.csc_array(matrix * coefficients)

    def linear(self, block: str, rows: pd.DataFrame) -> tuple[Floats, Floats]:
        """The signals of past rows, as offsets (rows,) + loadings (rows, factors) @ factors."""
        owners = [column.factor for column in self.design.blocks[block].columns]
        sums = np.array(
            [[owner == f for f in (None, *self.design.factor_names)] for owner in owners], float
        )
        both = self.contributions(block, rows) @ sparse.csc_array(
            sums.reshape(len(owners), 1 + len(self.design.factors))
        )
        return both[:, [0]].toarray()[:, 0], both[:, 1:].toarray()

    def future(
        self,
        horizon: int,
        *,
        start: Start | None = None,
        scenario: pd.DataFrame | None = None,  # rows of the macro table, with integer periods
        shock: Floats | None = None,  # (factors,) in standard deviations of the innovations
        run_off: RunOff | None = None,
        census: sparse.csr_array | None = None,  # as in `ForecastInputs`; not with `run_off`
        every_variable: bool = False,  # as in `Drivers`
        draws: Floats | None = None,  # (draws, parameters); by default, the estimates
    ) -> Future:
        inputs = forecast_inputs(
            self.sample,
            Drivers(self.design, every_variable=True) if every_variable else self.drivers,
            self.document.autoregression,
            self.factors,
            horizon,
            start,
            scenario,
        )
        inputs = replace(inputs, census=census)
        shock = np.zeros(len(self.design.factors)) if shock is None else shock
        engine = engine_of(self.design.spec)
        processes = [self.process]
        if draws is not None:
            processes = [engine.process(self.sample, values) for values in draws]
        simulator = batch_by_batch([each.simulator(inputs, shock, run_off) for each in processes])
        draws = self.values[None] if draws is None else draws
        return Future([Member(1.0, self.sample, draws, inputs, simulator)], self.caveats)
