"""A sample with cell deviations and factor terms, laid out for the kernel.

A series is a factor or one cell's lasting deviation, with unit variance. A site is the rows of a
block that share a period, their loadings and their cell. Periods count from `before` periods
ahead of the sample, in which macro series already act on the factors.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from creditcycle.design.columns import Column
from creditcycle.design.covariates.observed import Variable
from creditcycle.design.deviations import Effects
from creditcycle.design.sample import Block, Sample, for_kernel
from creditcycle.engines.state_space.dynamics import innovation_deviations, lag_places
from creditcycle.errors import InputError, LimitError
from creditcycle.memo import kept
from creditcycle.records import Floats, Indices

_MOST_OPERATIONS = 2e9  # of one factorisation


@dataclass(frozen=True)
class Layout:
    blocks: tuple[Block, ...]
    effects: Effects
    series: Indices  # (effects,) each one's lasting deviation, or −1
    lags: Indices  # (series, 2) places in `values`, or −1
    # By period. Block, period, pattern, series, the places of the deviation's and the noise's
    # sizes, and a range in `rows`:
    sites: Indices  # (sites, 8)
    rows: Indices  # rows of the blocks
    drives: sparse.csr_array  # (factors × periods, parameters)
    shifts: sparse.csr_array  # likewise
    factors: int
    before: int
    periods: int  # up to one past the sample
    by_period: bool  # which factorisation is the cheaper

    def phi(self, points: Floats) -> Floats:  # (points, parameters) -> (points, series, 2)
        return np.where(self.lags >= 0, points[:, self.lags], 0.0)

    def innovations(self, points: Floats) -> Floats:  # (points, series) their standard deviations
        return innovation_deviations(self.phi(points).reshape(-1, 2)).reshape(len(points), -1)

    def macro_parts(self, points: Floats) -> tuple[Floats, Floats]:
        """What the drives have built up in each factor, and what the shifts add to it. Each is
        (periods, points, factors)."""
        m, shape = self.factors, (self.factors, self.periods, len(points))
        size, phi = self.innovations(points)[:, :m], self.phi(points)[:, :m]
        driven, shifted = (
            (matrix @ points.T).reshape(shape).transpose(1, 2, 0) * size
            for matrix in (self.drives, self.shifts)
        )
        for t in range(1, self.periods if self.drives.nnz else 0):
            driven[t] += phi[..., 0] * driven[t - 1] + (t > 1) * phi[..., 1] * driven[t - 2]
        return driven, shifted


@kept
def lay_out(sample: Sample) -> Layout:
    design, effects = sample.design, Effects.of(sample.design)
    m, lasting = len(design.factors), effects.deviation >= 0
    series = np.where(lasting, m + np.cumsum(lasting) - 1, -1).astype("i4")
    lags = np.vstack([lag_places(design), effects.lags[lasting]]).astype("i4")
    before = design.periods_before
    periods = range(sample.periods.start - before, sample.periods.stop + 1)
    sites, rows = _sites(sample, effects, series, periods)

    # Multiplications, as counted from the two kernels' loops.
    t, n, order = len(periods), len(lags), max((lags >= 0).sum(axis=1).max(initial=0), 1)
    by_period, by_cell = 2 * t * n * (order * n) ** 2, (t * m) ** 3 + 15 * (n - m) * t * t * m * m
    by_cell += 4 * (n - m) * t * t
    if min(by_period, by_cell) > _MOST_OPERATIONS:
        raise LimitError(
            f"{n - m:,} lasting deviations and {m} factors over {len(sample.periods):,} periods "
            "are too many to estimate. Name fewer attributes in deviations.by, or use a shorter "
            "sample or a lower frequency."
        )
    own = [design.factor_columns.get(name) for name in design.factor_names]
    return Layout(
        blocks=sample.blocks,
        effects=effects,
        series=series,
        lags=lags,
        sites=sites,
        rows=rows,
        drives=_macro_values(sample, [each.drives if each else () for each in own], periods),
        shifts=_macro_values(sample, [each.shifts if each else () for each in own], periods),
        factors=m,
        before=before,
        periods=len(periods),
        by_period=bool(by_period < by_cell),
    )


def _sites(
    sample: Sample, effects: Effects, series: Indices, periods: range
) -> tuple[Indices, Indices]:
    keys = np.vstack(
        [
            np.column_stack(
                [
                    block.rows["period"].to_numpy() - periods.start,
                    np.full(len(block.rows), k),
                    effects.of_rows(block.name, block.rows),
                    block.pattern,
                    np.arange(len(block.rows)),
                ]
            )
            for k, block in enumerate(sample.blocks)
        ]
    )
    keys = keys[np.lexsort(keys.T[::-1])]
    first = np.flatnonzero(np.diff(keys[:, :4], axis=0, prepend=-2).any(axis=1))
    period, block, effect, pattern, _ = keys[first].T
    own = [np.append(each, -1)[effect] for each in (series, effects.deviation, effects.noise)]
    split = ~np.diff(keys[first, :3], axis=0, prepend=-2).any(axis=1) & (own[2] >= 0)
    if split.any():
        name = sample.blocks[block[split][0]].name
        raise InputError(
            f"Rows of {name} that share their noise differ in their loadings. Add the attribute "
            f"that the loadings depend on to {name}.deviations.by, or set its noise to false."
        )
    sites = np.column_stack([block, period, pattern, *own, first, np.append(first[1:], len(keys))])
    return sites.astype("i4", order="C"), keys[:, 4].astype("i4")


def _macro_values(
    sample: Sample, columns: Sequence[Sequence[Column]], periods: range
) -> sparse.csr_array:
    """An unknown value is the last known one for a year, and after that the series' mean."""
    design, covariates = sample.design, sample.setting.covariates
    matrix = np.zeros((len(columns), len(periods), len(design.parameters)))
    steps = np.arange(len(periods))
    for factor, own in enumerate(columns):
        for column in own:
            (measure,) = column.measures
            variable = Variable(measure.source, measure.name)
            values = covariates.at(variable, periods.start + steps - measure.lag)
            last = np.maximum.accumulate(np.where(np.isnan(values), 0, steps))
            recent = steps - last <= design.frequency.per_year
            matrix[factor, recent, design.index[column.name]] = np.nan_to_num(values[last[recent]])
    return for_kernel(matrix.reshape(-1, len(design.parameters)))
