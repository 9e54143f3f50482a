"""A stored model joined to its panel, ready to compute. Internal to the library."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from creditcycle.data import Panel
from creditcycle.design.cells import Cells, latest_cells
from creditcycle.design.design import Design
from creditcycle.design.drivers import Drivers
from creditcycle.design.outliers import outliers
from creditcycle.design.parameters import MAX_PERSISTENCE, spectral_radius
from creditcycle.design.sample import Sample, for_estimation, group_of, observe
from creditcycle.design.tables import NO_EXPOSURES
from creditcycle.design.terms.design_matrix import Evaluator
from creditcycle.engines.interface import FactorEstimate, Process
from creditcycle.engines.registry import engine_of
from creditcycle.errors import InputError, Notice, gravest_first
from creditcycle.estimation.hmc import CHAINS
from creditcycle.estimation.posterior import Posterior
from creditcycle.model import doubts
from creditcycle.model.document import Document, FitSummary, PoolDocument
from creditcycle.records import Floats, Mask
from creditcycle.simulation.forecast_inputs import Start, check_start, forecast_inputs
from creditcycle.simulation.member import Member
from creditcycle.simulation.paths import Ensemble, RunOff
from creditcycle.simulation.simulator import Future
from creditcycle.spec.fields import Parameters, Spec, is_hierarchical


class Weighted(NamedTuple):
    name: str  # empty for a model that is no pool
    weight: float
    fitted: "Fitted"


@dataclass(frozen=True, eq=False)
class Fitted:
    document: Document
    panel: Panel
    _cells: dict[str, Cells] = field(default_factory=dict)
    _ensembles: dict[bool, Ensemble] = field(default_factory=dict)

    @property
    def members(self) -> tuple[Weighted, ...]:
        """A single model is a pool of one."""
        return (Weighted("", 1.0, self),)

    @property
    def stored(self) -> Document | PoolDocument:
        return self.document

    @property
    def spec(self) -> Spec:
        return self.design.spec

    @property
    def fit(self) -> FitSummary:
        return self.document.fit

    @property
    def factor_names(self) -> tuple[str, ...]:
        """Of all the members. A start or a shock reaches each member that has such a factor."""
        return tuple(dict.fromkeys(n for m in self.members for n in m.fitted.design.factor_names))

    @property
    def series(self) -> tuple[str, ...]:
        """The macro series that any member reads."""
        recipes = [member.fitted.design.recipe for member in self.members]
        return tuple(dict.fromkeys(name for each in recipes for name in each.standardisation))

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
                "The model has no PDs: it takes them from no transitions, defaults or EDFs."
            )
        return self.design.spec.pd_from

    def exposures_shown(self, sizes: Floats, block: str | None = None) -> Floats:
        """Rates without exposures weigh alike, but those weights are no figure for an answer."""
        unknown = (block or self.pd_block) == "defaults" and (
            "exposures" not in self.panel.frame("defaults")
        )
        return np.full(len(sizes), np.nan) if unknown else sizes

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
    def _left_of_first(self) -> Floats:  # (the estimation sample's periods, factors)
        """What remains of estimated first factors. It is part of the sample's cycle, so the long
        run counts it with its moments in the sample, as it counts a covariate."""
        design = self.design
        left = np.zeros((len(design.periods), len(design.factors)))
        for k, place in enumerate(design.having("first_factor")):
            lags = self.values[design.having("persistence", design.factor_names[k])]
            path = [self.values[place]] * len(lags)
            for t in range(len(left)):
                left[t, k] = path[0]
                path = [lags @ path, *path[:-1]]
        return left

    @cached_property
    def means(self) -> Floats:  # (factors,)
        """The factors' means through the cycle."""
        return self._left_of_first.mean(axis=0)

    @cached_property
    def covariance(self) -> Floats:  # (factors, factors)
        """The factors' unconditional covariance. A unit root has its sample second moments."""
        left, roots = self._left_of_first - self.means, np.ix_(self.unit_roots, self.unit_roots)
        covariance = self.process.covariance() + left.T @ left / len(left)
        if self.unit_roots.any():
            factors = self.factors[: len(self.design.periods)] - self.means
            covariance[roots] = (factors.T @ factors / len(factors))[roots]
        return covariance

    @cached_property
    def warnings(self) -> tuple[Notice, ...]:
        """Of the estimation and of the data seen. One that only some members have names them."""
        each = [member.fitted._own_warnings() for member in self.members]
        named = (
            notice
            if all(notice in others for others in each)
            else replace(notice, message=f"In the member {member.name}: {notice.message}")
            for member, own in zip(self.members, each, strict=True)
            for notice in own
        )
        return gravest_first((*self.stored.warnings, *named))

    def _own_warnings(self) -> tuple[Notice, ...]:
        sample = self.sample
        return (
            *self.document.warnings,
            *self.design.warnings,
            *sample.warnings,
            *outliers(sample),
            *doubts.staleness(sample),
            *doubts.negative_persistence(sample, self.document.estimates),
        )

    @cached_property
    def caveats(self) -> tuple[Notice, ...]:
        """The warnings that every answer repeats: all of the model's and its panel's that make a
        figure doubtful, and the one that explains a null."""
        codes = {each.code for each in self.warnings}
        read = (each for each in self.panel.warnings if each.code not in codes)
        return gravest_first(
            each
            for each in (*self.warnings, *read)
            if each.severity != "info" or each.code == NO_EXPOSURES
        )

    @property
    def factors(self) -> Floats:  # (periods, factors)
        """The estimate of each period's factors that uses no later data."""
        return self.process.estimates(self.process.default_estimate).means[
            : len(self.sample.periods)
        ]

    @cached_property
    def past(self) -> Floats:  # (periods, factors)
        """The factors behind the paths. A hierarchical model's paths start from draws of their own
        and never read these, so zeros stand in for its costly filter."""
        if not is_hierarchical(self.design.spec):
            return self.factors
        self._ensemble(uncertain=False)  # finds the mode, or refuses data that have none
        return np.zeros((len(self.sample.periods), len(self.design.factors)))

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

    def effects(
        self, block: str, rows: pd.DataFrame, estimate: FactorEstimate | None = None
    ) -> Floats:  # (rows,)
        """What their cells' lasting deviations add to the signals of past rows."""
        if not self.design.blocks[block].cells:
            return np.zeros(len(rows))
        effects = self.process.estimates(estimate or self.process.default_estimate).effects
        own = self.drivers.effects.of_rows(block, rows)
        return effects[rows["period"].to_numpy() - self.sample.periods.start, own] * (own >= 0)

    @cached_property
    def posterior(self) -> Posterior:
        """A model that was estimated without priors has its parameters drawn when first needed."""
        design, stored = self.design, self.document.parameter_draws()
        if stored is not None or not design.free.any():
            return Posterior(self.values[None] if stored is None else stored, np.nan, ())
        sample = observe(design, for_estimation(self.panel, design.spec), design.periods[-1])
        return engine_of(design.spec).draw_parameters(sample, self.values)

    def reuse(self, estimated_on: Sample) -> None:
        """Right after a fit its sample is the model's, unless it left periods out."""
        if not self.spec.sample.exclude:
            vars(self)["sample"] = estimated_on

    def stand_in_for(self, other: "Fitted") -> None:
        """Take its caveats, and its draws if it has made them, which takes as long as a fit."""
        vars(self)["caveats"] = other.caveats
        if "posterior" in vars(other):
            vars(self)["posterior"] = other.posterior

    def future(
        self,
        horizon: int,
        *,
        start: Start | None = None,
        scenario: pd.DataFrame | None = None,  # rows of the macro table, with integer periods
        shock: Floats | None = None,  # (factor_names,) in standard deviations of the innovations
        run_off: RunOff | None = None,
        census: sparse.csr_array | None = None,  # as in `ForecastInputs`; not with `run_off`
        every_variable: bool = False,  # as in `Drivers`
        parameters: Parameters | None = None,  # by default, as the spec says
    ) -> Future:
        uncertain, names = self.treats_parameters(parameters) == "uncertain", self.factor_names
        shock = np.zeros(len(names)) if shock is None else shock
        check_start(start, names)
        members, warnings = [], list(self.caveats)
        for name, weight, own in self.members:
            reached = scenario
            if (
                scenario is not None
                and own.reads_none_of(scenario)
                and not self.reads_none_of(scenario)
            ):
                message = f"The member {name} reads none of the scenario's series, and ignores it."
                warnings.append(Notice("scenario_ignored_by_member", message))
                reached = None
            drivers = Drivers(own.design, every_variable=True) if every_variable else own.drivers
            autoregression = own.document.autoregression
            inputs = forecast_inputs(
                own.sample, drivers, autoregression, own.past, horizon, start, reached
            )
            inputs = replace(inputs, census=census)
            own_shock = shock[[names.index(factor) for factor in own.factor_names]]
            simulator = own._ensemble(uncertain).simulator(inputs, own_shock, run_off)
            draws = own.posterior.draws if uncertain else own.values[None]
            warnings += own.posterior.warnings if uncertain else ()
            chains = 1 if len(draws) % CHAINS else CHAINS
            members.append(Member(weight, own.sample, draws, inputs, simulator, chains))
        return Future(members, warnings)

    def treats_parameters(self, asked: Parameters | None) -> Parameters:
        return asked or self.spec.parameters or "estimated"

    def reads_none_of(self, scenario: pd.DataFrame) -> bool:
        return not any(name in scenario and scenario[name].notna().any() for name in self.series)

    def _ensemble(self, uncertain: bool) -> Ensemble:
        if uncertain not in self._ensembles:
            draws = self.posterior.draws if uncertain else None
            self._ensembles[uncertain] = self.process.ensemble(draws)
        return self._ensembles[uncertain]
