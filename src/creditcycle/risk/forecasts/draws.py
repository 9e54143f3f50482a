"""The paths behind a forecast, one by one, for a bank's own engines."""

from typing import Any

import numpy as np
import pandas as pd

from creditcycle.errors import LimitError, Notice
from creditcycle.model import Fitted, Future, Model, fitted_of
from creditcycle.records import Floats, Result
from creditcycle.risk.chains import Chains, chains_of
from creditcycle.risk.forecasts.cells import ForecastRequest, forecast
from creditcycle.risk.path_cache import Futures
from creditcycle.risk.requests import MAX_ROWS, MIN_PATHS, Horizons, Simulation
from creditcycle.risk.selection import Selection, cell_columns, todays_cells
from creditcycle.risk.term_structure import cumulative_on_paths
from creditcycle.simulation.paths import CHUNK
from creditcycle.simulation.simulator import chunks_of
from creditcycle.work import in_threads

_SHARED_VARIATION = Notice(
    "shared_variation_left_out",
    "In this model a cell's obligors also share a random PD in each period, around the one that "
    "the factors give. The draws hold the latter only, so defaults drawn independently from them "
    "have too thin a tail. A loss simulation includes both.",
)


class DrawsRequest(Selection, Simulation):
    """Each path's PDs, LGDs and factors: at most 1,200,000 rows of paths × horizons × cells."""

    horizons: Horizons | None = None
    """In periods, each counted from today. By default, one year."""


def draws(model: Model, asked: DrawsRequest) -> Result:
    """A row for each path, horizon and cell, in that order."""
    fitted = fitted_of(model)
    horizons = asked.horizons or (fitted.design.frequency.per_year,)
    cells = todays_cells(fitted, fitted.pd_block, asked.where).frame
    _check_size(asked.paths, len(horizons), len(cells))
    # What limits the forecast, and what it warns of, holds for its paths too.
    summary = forecast(model, ForecastRequest.model_construct(**dict(asked)))
    futures = Futures(fitted, asked, horizons[-1])
    chains = chains_of(fitted, futures.future, cells)
    blocks = [_of_block(futures, chains, block.drivers, horizons) for block in futures.blocks()]
    failed, lost, factors, sets = map(np.concatenate, zip(*blocks, strict=True))
    if "lgd" not in fitted.design.blocks:
        lost = np.full_like(lost, np.nan)

    path, horizon, cell = np.indices(failed.shape).reshape(3, -1)
    rows = pd.DataFrame(
        {
            "path": path + 1,
            **{name: each[path] for name, each in _origins(futures, sets).items()},
            "horizon": np.array(horizons)[horizon],
            "period": pd.array(futures.labels(horizons), "str")[horizon],
            **{name: each.array[cell] for name, each in cell_columns(cells).items()},
            "pd": np.minimum(failed, 1).ravel(),
            "lgd": (lost / np.where(failed > 0, failed, np.nan)).ravel(),
            "expected_loss_rate": lost.ravel(),
        }
    )
    if len(fitted.members) > 1:
        by_name = _members_factors(futures, np.array(horizons) - 1)
    else:
        by_name = dict(zip(fitted.factor_names, np.moveaxis(factors, 2, 0), strict=True))
    rows = rows.assign(**{f"factors.{name}": each[path, horizon] for name, each in by_name.items()})
    details = {name: each for name, each in summary.details.items() if name != "level"}
    return Result(rows, details, (*summary.warnings, *_left_out(fitted)))


def _check_size(paths: int, horizons: int, cells: int) -> None:
    if (rows := paths * horizons * cells) <= MAX_ROWS:
        return
    most = MAX_ROWS // (horizons * cells)
    fewer = f"Ask for at most {most:,} paths, or select" if most >= MIN_PATHS else "Select"
    raise LimitError(
        f"Paths × horizons × cells are {paths:,} × {horizons} × {cells:,} = {rows:,} rows, over "
        f"the limit of {MAX_ROWS:,}. {fewer} cells with `where`: requests that differ only in "
        "`where` have the same paths."
    )


def _of_block(
    futures: Futures,
    chains: Chains,
    drivers: Floats,  # (steps, drivers, paths)
    horizons: tuple[int, ...],
) -> tuple[np.ndarray, ...]:
    """The PDs and loss rates (paths, horizons, cells), the first drivers, which are the factors of
    a model that is no pool (paths, horizons, factors), and the sets of parameters (paths,)."""
    failed, lost = (each.T for each in cumulative_on_paths(chains, drivers, horizons))
    factors = drivers[np.array(horizons) - 1, : len(futures.fitted.factor_names)]
    return failed, lost, factors.transpose(2, 0, 1), _sets(futures.future, drivers)


def _sets(future: Future, drivers: Floats) -> np.ndarray:  # (paths,)
    """Each path's set of parameters, counted through the members' draws."""
    if sum(len(member.draws) for member in future.members) == 1:
        return np.zeros(drivers.shape[2], int)
    return drivers[0, -1].astype(int)


def _origins(futures: Futures, sets: np.ndarray) -> dict[str, Any]:
    """Each path's member of a pool, and its draw of the parameters, where there is a choice."""
    counts = [len(member.draws) for member in futures.future.members]
    member = np.repeat(np.arange(len(counts)), counts)[sets]
    columns: dict[str, Any] = {}
    if len(counts) > 1:
        columns["member"] = pd.array([each.name for each in futures.fitted.members], "str")[member]
    if futures.details["parameters"] == "uncertain":
        columns["parameter_draw"] = sets - np.cumsum([0, *counts])[member] + 1
    return columns


def _members_factors(futures: Futures, steps: np.ndarray) -> dict[str, Floats]:  # (paths, steps)
    """A pool's common drivers leave out its members' own factors, so the paths are simulated
    again. A factor is NaN on the paths of other members."""
    members, future, asked = futures.fitted.members, futures.future, futures.request
    names = [f"{each.name}/{factor}" for each in members for factor in each.fitted.factor_names]
    starts = np.cumsum([0, *(len(each.fitted.factor_names) for each in members)])

    def of_chunk(chunk: int) -> Floats:  # (steps, names, paths)
        found = np.full((len(steps), len(names), CHUNK), np.nan)
        for member, places, _, own in future.batches(asked.seed, chunk):
            start, stop = starts[member], starts[member + 1]
            found[:, start:stop, places] = own.drivers[steps, : stop - start]
        return found

    found = np.concatenate(list(in_threads(of_chunk, chunks_of(asked.paths))), axis=2)
    return {name: found[:, k, : asked.paths].T for k, name in enumerate(names)}


def _left_out(fitted: Fitted) -> tuple[Notice, ...]:
    family = fitted.design.count_family(fitted.pd_block)
    return (_SHARED_VARIATION,) if family.shares_variation else ()
