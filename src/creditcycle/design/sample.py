"""A panel's data, laid out for the kernels as a design says."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from creditcycle.data import Panel
from creditcycle.data.panel import without_periods
from creditcycle.design import tables
from creditcycle.design.columns import BlockDesign, Column
from creditcycle.design.covariates.observed import Recipe, observe_covariates
from creditcycle.design.design import Design
from creditcycle.design.tables import Observed
from creditcycle.design.terms.design_matrix import Evaluator, Setting
from creditcycle.design.zero_count_prior import Prior, PriorBuilder, distinct_rows
from creditcycle.errors import Notice, listing
from creditcycle.families import ordered_logit
from creditcycle.families.family import Family
from creditcycle.records import Floats, Indices
from creditcycle.spec.fields import Spec


@dataclass(frozen=True)
class Block:
    """One table's observations, sorted by period and then by pattern of loadings.

    The signal of row r is  (offsets @ values)[r] + (loadings @ values)[pattern[r]] @ factors,
    with the second product reshaped to (patterns, factors).
    """

    name: str
    family: Family
    rows: pd.DataFrame  # `period` and the cell's attributes
    start: Indices  # (periods + 1,) where each period's rows begin
    data: Floats  # (rows, width), laid out as the family's file says
    offsets: sparse.csr_array  # (rows, parameters)
    pattern: Indices  # (rows,)
    loadings: sparse.csr_array  # (patterns × factors, parameters)
    group: Indices  # (rows,) the row of `shapes`
    shapes: Indices  # (groups, the family's parameters), places in `values`
    dof: int  # the place of the Student t's degrees of freedom, or −1

    def loadings_at(self, values: Floats) -> Floats:  # (rows, factors)
        patterns = self.pattern.max(initial=0) + 1
        return (self.loadings @ values).reshape(patterns, -1)[self.pattern]

    @property
    def size(self) -> Floats:  # (rows,)
        """How many single observations each row stands for."""
        return self.family.size(self.data)

    @property
    def density(self) -> str:
        """The name by which the kernels know the family."""
        return self.family.name


@dataclass(frozen=True, eq=False)
class Sample:
    design: Design
    setting: Setting
    blocks: tuple[Block, ...]
    warnings: tuple[Notice, ...]

    @property
    def periods(self) -> range:
        return self.setting.periods

    @property
    def observations(self) -> int:
        """Single observations, each firm in each period included, as the BIC counts them."""
        return round(sum(block.family.observations(block.data) for block in self.blocks))

    def block(self, name: str) -> Block:
        return next(block for block in self.blocks if block.name == name)

    @cached_property
    def prior(self) -> tuple[Prior, tuple[Notice, ...]]:
        """What estimation adds to the log-likelihood for events that never occur, and why."""
        design, builder = self.design, PriorBuilder(self.design.free)
        for block in self.blocks:
            if block.name == "transitions":
                totals = ordered_logit.totals(block.data, block.group, len(design.ratings))
                shares = block.size / totals.sum(axis=1)[block.group]
                at, shape = (block.group, np.arange(len(shares))), (len(totals), len(shares))
                offsets = (sparse.csr_array((shares, at), shape) @ block.offsets).toarray()
                builder.add_transitions(totals, design.cutoffs, offsets, design.ratings)
            elif block.name == "defaults":
                dummies = [
                    design.index[c.name] for c in design.blocks[block.name].columns if c.dummy
                ]
                observed = Observed(block.rows, block.data)
                builder.add_defaults(observed, block.offsets, np.array(dummies, "i4"))
        return builder.prior(), tuple(builder.warnings)


def observe(design: Design, panel: Panel, last_period: int) -> Sample:
    """The panel from the start of the design's sample to `last_period`, which may be later."""
    panel, periods = as_known(panel, last_period), range(design.periods.start, last_period + 1)
    setting = Setting(panel, periods, observe_covariates(panel, design.recipe, periods))
    blocks = []
    warnings: list[Notice] = []
    for name, layout in design.blocks.items():
        observed = read_block(setting, design.spec, design.recipe, name, layout.attributes)
        observed = _known_cells(setting, name, layout, observed)
        observed, matrix = with_covariates(setting, name, layout.columns, observed)
        blocks.append(_lay_out(design, name, observed, sparse.csr_array(matrix), periods))
        warnings += observed.warnings
    warnings += setting.covariates.warnings
    return Sample(design, setting, tuple(blocks), tuple(warnings))


def as_known(panel: Panel, period: int) -> Panel:
    """Rows after `period` are simply not read, but counts from a rating history have to be made
    again: a later default changes how an earlier withdrawal counts."""
    if not panel.counted_from_ratings or panel.frequency.parse(panel.last_period) <= period:
        return panel
    return panel.until(period)


def for_estimation(panel: Panel, spec: Spec) -> Panel:
    """The panel as known at the sample's end, without the periods that the spec excludes."""
    parse = panel.frequency.parse
    panel = as_known(panel, parse(str(spec.sample.to)))
    spans = [range(parse(span.first), parse(span.to) + 1) for span in spec.sample.exclude]
    return without_periods(panel, [period for span in spans for period in span])


def read_block(
    setting: Setting, spec: Spec, recipe: Recipe, name: str, used: tuple[str, ...]
) -> Observed:
    panel, periods = setting.panel, setting.periods
    if name == "macro":
        series = (spec.macro and spec.macro.series) or ()
        values = recipe.standardised(panel, series, periods)
        return tables.macro_rows(values, series, periods)
    if name == "lgd":
        return tables.lgd_rows(panel, periods, spec, used)
    if name == "defaults":
        return tables.default_rows(panel, periods, spec)
    return (tables.transition_rows if name == "transitions" else tables.edf_rows)(panel, periods)


def with_covariates(
    setting: Setting, name: str, columns: tuple[Column, ...], observed: Observed
) -> tuple[Observed, sparse.csc_array]:
    """The rows whose covariates are all known, and their values (rows, columns)."""
    matrix = Evaluator(setting, name, observed.rows).matrix(columns)
    unknown = np.isnan(matrix.sum(axis=1))
    if not unknown.any():
        return observed, matrix
    periods = map(setting.panel.frequency.label, observed.rows["period"][unknown].unique())
    names = [
        c.name for c, total in zip(columns, matrix.sum(axis=0), strict=True) if np.isnan(total)
    ]
    message = (
        f"{unknown.sum()} rows of {name}, in {listing(periods)}, were left out because the "
        f"covariates of {listing(names, 3)} are not known for them."
    )
    return observed.without(unknown, Notice("missing_covariates", message)), matrix[~unknown]


def group_of(design: Design, block: str, rows: pd.DataFrame) -> Indices:  # (rows,)
    """Each row's place in `design.groups(block)`."""
    return tables.group_in(block, design.blocks[block], rows)


def for_kernel(matrix: sparse.sparray | Floats) -> sparse.csr_array:
    """The kernels read compressed rows with 32-bit indices."""
    rows = sparse.csr_array(matrix, dtype=float)
    return sparse.csr_array(
        (rows.data, rows.indices.astype("i4"), rows.indptr.astype("i4")), rows.shape
    )


def _known_cells(setting: Setting, name: str, layout: BlockDesign, observed: Observed) -> Observed:
    """An update can bring a firm or a level that has no parameters."""
    while faults := Evaluator(setting, name, observed.rows).faults(layout):
        (column, cause), rows = next(iter(faults.items()))
        levels = listing(observed.rows[column][rows].unique())
        message = (
            f"{rows.sum()} rows of {name} with {column} {levels} do not move the factors: {cause}. "
            "Fit the model again to use them."
        )
        observed = observed.without(rows, Notice("unknown_cells", message))
    if layout.sized and (rows := tables.sized_place(layout, observed.rows) < 0).any():
        message = (
            f"{rows.sum()} rows of {name} do not move the factors: the sample had no rates of "
            "their cell, so their precision is not known. Fit the model again to use them."
        )
        observed = observed.without(rows, Notice("unknown_cells", message))
    return observed


def _lay_out(
    design: Design, name: str, observed: Observed, matrix: sparse.csr_array, periods: range
) -> Block:
    columns = design.blocks[name].columns
    count, factors = len(design.parameters), len(design.factors)
    place = np.array([design.index[column.name] for column in columns], int)
    factor = np.array(
        [design.factor_names.index(c.factor) if c.factor else -1 for c in columns], int
    )
    loading = np.flatnonzero(factor >= 0)
    offset = np.flatnonzero(factor < 0)

    first, pattern = distinct_rows(matrix[:, loading])
    entries = matrix[first][:, loading].tocoo()
    at = (entries.row * factors + factor[loading][entries.col], place[loading][entries.col])
    loadings = sparse.coo_array((entries.data, at), (max(len(first), 1) * factors, count))

    period = observed.rows["period"].to_numpy()
    order = np.lexsort((pattern, period))
    entries = matrix[order][:, offset].tocoo()
    at = (entries.row, place[offset][entries.col])
    rows = observed.rows.iloc[order].reset_index(drop=True)
    return Block(
        name=name,
        family=design.family(name),
        rows=rows,
        start=np.searchsorted(period, np.arange(periods.start, periods.stop + 1)).astype("i4"),
        data=np.ascontiguousarray(observed.data[order]),
        offsets=for_kernel(sparse.coo_array((entries.data, at), (len(rows), count))),
        pattern=pattern[order].astype("i4"),
        loadings=for_kernel(loadings),
        group=group_of(design, name, rows),
        shapes=design.shapes(name),
        dof=design.index.get(f"{name}.dof", -1),
    )
