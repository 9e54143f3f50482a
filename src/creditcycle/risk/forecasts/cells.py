"""The PDs, LGDs and transition matrices of the model's own cells."""

from functools import partial

import numpy as np
import pandas as pd

from creditcycle.data import DEFAULT_STATE
from creditcycle.design.tables import distinct
from creditcycle.errors import InputError, LimitError, Notice
from creditcycle.model import Model, fitted_of
from creditcycle.records import Floats, Result
from creditcycle.risk import term_structure
from creditcycle.risk.chains import NO_LGD, Chains, chains_of
from creditcycle.risk.monte_carlo import Bands, Figure, band, group_means, with_groups
from creditcycle.risk.path_cache import Futures, PathBlock, jolt_notice
from creditcycle.risk.requests import MAX_ROWS, Banded, Horizon, Horizons
from creditcycle.risk.selection import Selection, cell_columns, todays_cells
from creditcycle.risk.stress import assess
from creditcycle.risk.term_structure import Sums, buckets_of, cumulative_on_paths, slices
from creditcycle.work import in_threads

_COST_OF_SORTING = 8  # one value, in signals


class ForecastRequest(Selection, Banded):
    """PDs, LGDs and expected loss rates of the model's cells."""

    horizons: Horizons | None = None
    """In periods, each counted from today. By default, one year."""


class TransitionMatrixRequest(Selection, Banded):
    """Where firms of each rating will stand at a horizon."""

    horizon: Horizon | None = None
    """In periods. By default, one year."""


def forecast(model: Model, asked: ForecastRequest) -> Result:
    """For each horizon and cell: the cumulative `pd` with its band and median, the `lgd` given
    default within the horizon, and `expected_loss_rate`, which is `pd` × `lgd`."""
    fitted = fitted_of(model)
    horizons = asked.horizons or (fitted.design.frequency.per_year,)
    cells = todays_cells(fitted, fitted.pd_block, asked.where)
    if (count := len(cells.size)) * len(horizons) > MAX_ROWS:
        raise LimitError(
            f"{count:,} cells at {len(horizons)} horizons are over the limit of {MAX_ROWS:,} rows. "
            "Select cells with `where`."
        )
    futures = Futures(fitted, asked, horizons[-1])
    assessment = assess(fitted, asked, horizons[-1], asked.where)
    chains = chains_of(fitted, futures.future, cells.frame)
    futures.check_cost(count, chains.cost * horizons[-1] + _COST_OF_SORTING * count * len(horizons))
    figures, jolts = _figures(futures, chains, horizons, asked.level)

    cell = np.tile(np.arange(count), len(horizons))
    rows = pd.DataFrame(
        {
            "horizon": np.repeat(horizons, count),
            "period": np.repeat(futures.labels(horizons), count),
            **cell_columns(cells.frame.iloc[cell]),
            "exposures": fitted.exposures_shown(cells.size[cell]),
            **{name: each.reshape(count, -1).T.ravel() for name, each in figures.items()},
        }
    )
    warnings = (*futures.warnings, *assessment.warnings, *chains.warnings, *jolts)
    if "lgd" not in fitted.design.blocks:
        rows[["lgd", "lgd_se", "expected_loss_rate", "expected_loss_rate_se"]] = np.nan
        warnings += (NO_LGD,)
    return Result(rows, {**futures.details, "level": asked.level, **assessment.details}, warnings)


def _figures(
    futures: Futures, chains: Chains, horizons: tuple[int, ...], level: float
) -> tuple[dict[str, Floats], tuple[Notice, ...]]:
    """Columns in the order (cells, horizons)."""
    shape, paths, groups = (len(chains.group), len(horizons)), futures.request.paths, futures.groups
    pds, jolted, in_tail = Bands(shape, paths, groups), 0, np.zeros(shape[0])
    loss, loss_variance, covariance = np.zeros((3, *shape))
    by_group = np.zeros((2, *shape, groups))  # the PD and the loss rate

    def summarise(block: PathBlock, cells: slice) -> tuple[Floats, ...]:
        failed, lost = cumulative_on_paths(chains.of_cells(cells), block.drivers, horizons)
        figures, mean = band(np.minimum(failed, 1), level, groups), lost.mean(axis=-1)
        tail = failed[:, -1] * (failed[:, -1] >= figures[2, 0, :, -1:].clip(max=1 - 1e-9))
        means = np.array([group_means(each, groups) for each in (failed, lost)])
        lost -= mean[..., None]
        failed -= figures[0, 0, ..., None]
        products = (np.einsum("chp,chp->ch", lost, other) for other in (lost, failed))
        on_jolted = tail @ block.jolted / np.maximum(tail.sum(1), 1e-300)
        return figures, mean, *products, on_jolted, means

    for block in futures.blocks():
        size = len(block.jolted)
        parts = slices(chains, len(horizons) * size)
        for cells, found in zip(parts, in_threads(partial(summarise, block), parts), strict=True):
            pds.add(found[0], size, cells)
            loss[cells] += found[1] * size / paths
            loss_variance[cells] += found[2] / paths**2
            covariance[cells] += found[3] / paths**2
            in_tail[cells] += found[4] * size / paths
            by_group[:, cells] += found[5] * size / paths
        jolted += block.jolted.sum()

    pd_mean = pds.figures()[0].value
    lgd = loss / pd_mean
    lgd_variance = loss_variance - 2 * lgd * covariance + lgd**2 * pds.variance_between_paths
    # The three terms cancel where the LGD is the same on every path.
    lgd_variance[lgd_variance < 1e-12 * loss_variance] = 0.0
    lgd_se = with_groups(np.sqrt(lgd_variance), by_group[1] - lgd[..., None] * by_group[0])
    loss_se = with_groups(np.sqrt(loss_variance), by_group[1])
    figures = {
        **pds.named("pd"),
        **pds.median.named("pd_median"),
        **Figure(lgd, lgd_se / pd_mean).tidied().named("lgd"),
        **Figure(loss, loss_se).tidied().named("expected_loss_rate"),
    }
    return figures, jolt_notice(jolted / paths, in_tail.max(), "the PD beyond its upper bound")


def transition_matrix(model: Model, asked: TransitionMatrixRequest) -> Result:
    """Rows of `from`, `to` and `probability`. Cells that differ in other attributes than the rating
    are weighted by their firms."""
    fitted = fitted_of(model)
    if "transitions" not in fitted.design.blocks:
        raise InputError(
            "The model has no transitions block, so no transition matrix. Its forecast has the PDs."
        )
    horizon, ratings = asked.horizon or fitted.design.frequency.per_year, fitted.design.ratings
    cells = todays_cells(fitted, "transitions", asked.where)
    futures = Futures(fitted, asked, horizon)
    assessment = assess(fitted, asked, horizon, asked.where, lgds=False)
    chains = chains_of(fitted, futures.future, cells.frame, block="transitions")
    futures.check_cost(len(cells.size), chains.cost * horizon)

    starts, start = np.unique(chains.state, return_inverse=True)
    # A rating that no firm holds takes the groups' weights over all ratings.
    group = distinct(cells.frame.drop(columns="rating"))[1]
    anyone = np.bincount(group, cells.size)[group] if cells.size.any() else 1.0
    weights = np.where(np.bincount(start, cells.size)[start] > 0, cells.size, anyone)
    weights = (
        (start == np.arange(len(starts))[:, None]) * weights / np.bincount(start, weights)[start]
    )

    def ends(block: PathBlock, part: slice) -> Floats:  # (starts, states + 1, paths)
        own, size = chains.of_cells(part), len(block.jolted)
        sums = Sums.zeros(len(own.group), 1, size, len(ratings))
        term_structure.add(own, block.drivers, buckets_of((horizon,)), sums)
        return np.tensordot(weights[:, part], np.hstack([sums.ends, sums.defaults]), 1)[..., :size]

    bands = Bands((len(starts), len(ratings) + 1), asked.paths, futures.groups)
    jolted, carried = 0, 0.0
    for block in futures.blocks():
        parts = slices(chains, len(ratings) * len(block.jolted))
        matrices = np.minimum(sum(in_threads(partial(ends, block), parts)), 1)
        bands.add(band(matrices, asked.level, futures.groups), len(block.jolted))
        jolted, carried = jolted + block.jolted.sum(), carried + matrices[:, -1] @ block.jolted
    share = np.max(carried / asked.paths / bands.figures()[0].value[:, -1])
    rows = {
        "from": np.repeat(np.array(ratings)[starts], len(ratings) + 1),
        "to": np.tile([*ratings, DEFAULT_STATE], len(starts)),
        **bands.named("probability"),
    }
    details = {"horizon": horizon, "period": futures.labels([horizon])[0], **futures.details}
    jolts = jolt_notice(jolted / asked.paths, share, "a rating's PD")
    return Result(
        pd.DataFrame(rows),
        {**details, "level": asked.level, **assessment.details},
        (*futures.warnings, *assessment.warnings, *jolts),
    )
