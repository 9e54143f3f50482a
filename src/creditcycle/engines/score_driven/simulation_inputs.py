"""The observations that move the factors on a future path, laid out for the kernel.

They are those of the rated universe, held at its latest composition. Under a `RunOff`, a portfolio
takes the place of the block behind the PDs, and shrinks as it defaults.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from creditcycle.design.cells import Cells, due, latest_cells, loss_mix, with_every_rating
from creditcycle.design.sample import Sample, for_kernel, group_of
from creditcycle.design.tables import distinct
from creditcycle.design.terms.design_matrix import Evaluator
from creditcycle.errors import InputError, LimitError
from creditcycle.families.family import Family
from creditcycle.records import Floats, Indices
from creditcycle.simulation.forecast_inputs import ForecastInputs
from creditcycle.simulation.paths import RunOff
from creditcycle.simulation.scenario import Reading
from creditcycle.spec.fields import Scaling

JOLT = 8.0
"""In standard deviations. A scaled score this large comes from an event that the model finds very
rare: with an expected count kπ near 0, one default gives 1/√(kπ)."""
MAX_RUN_OFF_GROUPS = 500
_TERMS = ["ead", "lgd", "count"]  # names that no attribute may have; `count` holds the account


class FilterState(NamedTuple):
    scaling: Scaling
    reaction: Floats  # (p, factors)
    persistence: Floats  # (q, factors)
    first_factors: Floats  # (factors,)
    past_scores: Floats  # (p − 1, factors), oldest first
    score_deviations: Floats  # (factors,) of the scaled scores


@dataclass(frozen=True)
class Population:
    """One block's cells. A first axis of length 1 holds for every step."""

    family: Family
    base: Floats  # (horizon or 1, cells)
    loadings: Floats  # (horizon or 1, cells, drivers)
    size: Floats  # (horizon or 1, cells) firms; 1 for a series that is due; LGDs besides `routes`
    given: Floats  # (horizon or 1, cells) a scenario's values, else NaN
    shapes: Floats  # (cells, the family's parameters)
    rating: Indices  # (cells,) the place on the scale under transitions, else 0
    lead: Indices  # (cells,) the first of a portfolio's parts that share their draws; else itself
    tallies: sparse.csr_array  # (cells, variables + accounts) where a cell's outcome is added
    routes: sparse.csr_array  # (cells, LGD cells) each one's share of the defaults still left
    dof: float  # or 0
    runs_off: bool

    @property
    def density(self) -> str:
        """The name by which the kernel knows the family."""
        return self.family.name


@dataclass(frozen=True)
class Universe:
    horizon: int
    state: FilterState
    populations: tuple[Population, ...]
    history: Floats  # as in `ForecastInputs`
    noises: int
    equations: sparse.csr_array  # the conditions's, one step under another
    driver_factor: Indices  # (drivers,)
    atoms: Indices  # (atoms, 3) the driver, the variable and the lag
    knots: Floats  # (atoms,) NaN for none
    accounts: int
    jolt: float = JOLT


def build_universe(
    sample: Sample,
    values: Floats,
    conditions: ForecastInputs,
    state: FilterState,
    run_off: RunOff | None,
) -> Universe:
    builder = _Populations(sample, values, conditions, run_off)
    steps = [
        _intervened(matrix, conditions.readings[step]) if step in conditions.readings else matrix
        for step, matrix in enumerate(conditions.equations[: len(conditions.periods)])
    ]
    return Universe(
        horizon=len(conditions.periods),
        state=state,
        populations=tuple(builder.of(name) for name in sample.design.blocks),
        history=np.ascontiguousarray(conditions.history),
        noises=conditions.noises,
        equations=for_kernel(sparse.vstack(steps)),
        accounts=builder.accounts,
        **conditions.drivers.arrays()._asdict(),
    )


def _intervened(equations: sparse.csr_array, reading: Reading) -> sparse.csr_array:
    """Condition a step's noise on what the scenario gives for that step. Earlier steps and the
    factors are left alone, which makes it an intervention."""
    n, matrix = reading.matrix.shape[1], equations.toarray()
    root = matrix[:n, 1 : 1 + n]
    covariance = root @ root.T
    shared = covariance @ reading.matrix.T
    gain = shared @ np.linalg.pinv(reading.matrix @ shared + reading.covariance, 1e-13, True)
    matrix[:n] -= gain @ reading.matrix @ matrix[:n]
    matrix[:n, 0] += gain @ reading.values
    eigenvalues, vectors = np.linalg.eigh(covariance - gain @ shared.T)
    kept = np.where(eigenvalues > 1e-12 * np.trace(covariance), eigenvalues, 0.0)
    matrix[:n, 1 : 1 + n] = vectors * np.sqrt(kept) @ vectors.T
    return sparse.csr_array(matrix)


class _Populations:
    def __init__(
        self, sample: Sample, values: Floats, conditions: ForecastInputs, run_off: RunOff | None
    ) -> None:
        self._sample, self._values, self._outlook = sample, values, conditions
        design = self._design = sample.design
        self._pd_from, self._runs_off = design.spec.pd_from, run_off is not None
        self._counted = design.counts_defaults
        if run_off and not self._counted:
            raise InputError(
                "drives_factors needs a model of default counts or transitions, whose place the "
                "portfolio's defaults can take. This one has rates or EDFs."
            )
        self.accounts = int(run_off.account.max()) + 1 if run_off else 0
        if conditions.census is not None:
            self.accounts = conditions.census.shape[1]
        self._cells = {name: latest_cells(sample, name) for name in design.blocks if name != "lgd"}
        if run_off:
            self._cells[str(self._pd_from)] = self._portfolio(run_off)
        self._routes = sparse.csr_array((0, 0))
        if "lgd" in design.blocks:
            self._cells["lgd"] = self._losses()

    def of(self, name: str) -> Population:
        design, conditions, cells = self._design, self._outlook, self._cells[name]
        horizon, count = len(conditions.periods), len(cells.frame)
        group = group_of(design, name, cells.frame)
        signals = conditions.drivers.signals(
            self._sample, self._values, name, cells.frame, conditions.periods, ageing=self._runs_off
        )
        size, given = cells.size[None], np.full((1, count), np.nan)
        if name == "macro":
            size, given = size * conditions.due[:horizon], conditions.given[:horizon]
        elif name == "edf":
            size = size * due(self._sample, name, conditions.periods)[:, group]
        dof, rating = self._sample.block(name).dof, group * (name == "transitions")
        routed = name == self._pd_from and self._counted and "lgd" in design.blocks
        return Population(
            family=design.family(name),
            base=signals.base,
            loadings=signals.loadings,
            size=np.ascontiguousarray(size),
            given=np.ascontiguousarray(given),
            shapes=self._values[design.shapes(name)[group]],
            rating=rating,
            lead=self._leads(name, cells.frame, rating).astype("i4"),
            tallies=self._tallies(name, cells.frame),
            routes=for_kernel(self._routes if routed else sparse.csr_array((count, 1))),
            dof=float(self._values[dof]) if dof >= 0 else 0.0,
            runs_off=self._runs_off and name == self._pd_from,
        )

    def _leads(self, name: str, frame: pd.DataFrame, rating: Indices) -> np.ndarray:
        if self._runs_off and name == self._pd_from and self._shared_by is not None:
            key = distinct(frame[self._shared_by])[1] * (rating.max() + 1) + rating
            _, first, whole = np.unique(key, return_index=True, return_inverse=True)
            return first[whole]
        return np.arange(len(frame))

    @property
    def _shared_by(self) -> list[str] | None:
        """The attributes that tell apart the cells with a draw each, if the family has such.
        Under transitions, the parts that agree in them share a draw at each rating."""
        name = str(self._pd_from)
        shares = self._design.count_family(name).shares_variation
        attributes = self._design.blocks[name].attributes
        return [a for a in attributes if (name, a) != ("transitions", "rating")] if shares else None

    def _tallies(self, name: str, frame: pd.DataFrame) -> sparse.csr_array:
        variables = len(self._outlook.drivers.variables)
        matrix = np.zeros((len(frame), variables + self.accounts))
        if name in self._outlook.tallies:
            matrix[:, :variables] = self._outlook.tallies[name].toarray()
        if self._outlook.census is not None and name == self._pd_from:
            matrix[:, variables:] = self._outlook.census.toarray()
        if self._runs_off and name in (self._pd_from, "lgd"):
            # An obligor with its own LGD loses that at default; the others lose what is drawn.
            share = frame["lgd"].isna() if name == "lgd" else frame["lgd"].fillna(0.0)
            matrix[np.arange(len(frame)), variables + frame["count"]] = frame["ead"] * share
        return for_kernel(matrix)

    def _portfolio(self, run_off: RunOff) -> Cells:
        design = self._design
        if design.recipe.contagion:
            raise InputError("drives_factors cannot be used with contagion terms.")
        used = {
            a
            for name in (self._pd_from, "lgd")
            if name in design.blocks
            for a in design.blocks[name].attributes
        }
        rows = run_off.cells[[a for a in run_off.cells if a in used]]
        frame, place = distinct(
            rows.assign(ead=run_off.ead, lgd=run_off.lgd, count=run_off.account)
        )
        cells = Cells(frame, np.bincount(place, run_off.count).astype(float))
        groups = len(frame)
        if self._pd_from == "transitions":
            cells = with_every_rating(cells, design.ratings)
            groups = len(cells.frame) // len(design.ratings)
        if groups > MAX_RUN_OFF_GROUPS:
            raise LimitError(
                f"With drives_factors, obligors may differ in at most {MAX_RUN_OFF_GROUPS} ways "
                f"besides their rating (exposure, LGD, segment, attributes), and these differ in "
                f"{groups:,}. Round the exposures, or leave drives_factors out."
            )
        return cells

    def _losses(self) -> Cells:
        """The LGD cells, and the routes by which every default reaches one."""
        sample, layout = self._sample, self._design.blocks["lgd"]
        if not self._counted:  # no defaults to follow: as many LGDs as in an average period
            mix = loss_mix(sample, pd.Index([]))
            return Cells(
                mix.frame, np.ceil(mix.size * sample.block("lgd").size.sum() / len(sample.periods))
            )
        origins = self._cells[str(self._pd_from)].frame
        origins = origins[[a for a in origins if a in (*layout.attributes, *_TERMS)]]
        mix = loss_mix(sample, origins.columns)
        frame, place = distinct(origins.merge(mix.frame, how="cross"))
        faults = Evaluator(sample.setting, "lgd", frame.assign(period=0)).faults(layout)
        if faults and self._runs_off:
            raise InputError(f"The portfolio's LGD cannot be simulated: {next(iter(faults))[1]}.")
        known = ~np.any([np.zeros(len(frame), bool), *faults.values()], axis=0)
        left = 1 - np.cumsum(mix.size) + mix.size
        shares = np.tile(np.append((mix.size / left)[:-1], 1.0), len(origins)) * known[place]
        starts = np.arange(len(origins) + 1) * len(mix.size)
        self._routes = sparse.csr_array((shares, place, starts), (len(origins), len(frame)))
        return Cells(frame, np.zeros(len(frame)))
