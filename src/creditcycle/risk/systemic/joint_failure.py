"""The probability that many of a selection's firms fail within a year."""

from functools import partial
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from creditcycle.errors import InputError, Notice
from creditcycle.families.family import CountFamily
from creditcycle.model import Fitted, Model, fitted_of
from creditcycle.records import Floats, Result
from creditcycle.risk.chains import chains_of
from creditcycle.risk.checks import check_tail
from creditcycle.risk.monte_carlo import Bands, band
from creditcycle.risk.path_cache import Futures, PathBlock, drawn, jolt_notice
from creditcycle.risk.requests import Simulation
from creditcycle.risk.selection import todays_cells
from creditcycle.risk.stress import assess
from creditcycle.risk.systemic.history import HistoryRequest, annual_excess, history_of
from creditcycle.risk.term_structure import buckets_of, on_paths, slices
from creditcycle.work import in_threads

Threshold = Annotated[float, Field(gt=0, le=1)]

FIRMS_UNKNOWN = Notice(
    "firms_unknown",
    "The probability of joint failure is null: it depends on the number of firms, which a model of "
    "rates does not know. Give counts of defaults, or simulate the losses of a portfolio.",
)


class JointFailureRequest(HistoryRequest, Simulation):
    """The probability of joint failure through time, and over the coming year's paths."""

    thresholds: Annotated[tuple[Threshold, ...], Field(min_length=1, max_length=100)] = (
        0.001,
        0.005,
        0.01,
        0.02,
    )
    """The shares of the selection's firms that must at least fail."""


def at_least(
    family: CountFamily, share: Floats | float, firms: Floats, p: Floats, excess: Floats
) -> Floats:
    """The probability that at least `share` of the firms fail, each with chance `p`, where their
    number has `excess` variance beyond the binomial's. NaN if the family does not count firms."""
    if not family.counts_firms:
        return np.full(np.broadcast(share, p).shape, np.nan)
    firms = np.maximum(np.round(firms), 1)
    # 0.07 × 100 is a little over 7 in floating point, and must not ask for 8 failures.
    failures = np.maximum(np.ceil(np.round(share * firms, 9)), 1)
    return family.tail(failures - 1, firms, p, excess)


def joint_failure(model: Model, asked: JointFailureRequest) -> Result:
    """Rows of `period`, `threshold` and `probability`, with each period's stress held for a year.
    The detail `integrated` has the probability for the coming year over the factors' paths."""
    fitted = fitted_of(model)
    history, shares = history_of(fitted, asked.where, asked.estimate), np.array(asked.thresholds)
    held = at_least(
        history.family,
        shares,
        *(each[:, None] for each in (history.firms, history.annual_rate, history.annual_excess)),
    )
    rows = {
        "period": np.repeat(history.periods, len(shares)),
        "threshold": np.tile(shares, len(held)),
        "probability": held.ravel(),
    }
    year = fitted.design.frequency.per_year
    assessment = assess(fitted, asked, year, asked.where, lgds=False)
    integrated, warnings = _integrated(fitted, asked)
    warnings += (*check_tail(fitted, asked.parameters, [year], asked.where),)
    return Result(
        pd.DataFrame(rows),
        {"estimate": history.estimate, "integrated": integrated, **drawn(fitted, asked)}
        | assessment.details,
        tuple(dict.fromkeys((*history.warnings, *assessment.warnings, *warnings))),
    )


def _integrated(
    fitted: Fitted, asked: JointFailureRequest
) -> tuple[pd.DataFrame | None, tuple[Notice, ...]]:
    year, shares = fitted.design.frequency.per_year, np.array(asked.thresholds)
    family = fitted.design.count_family(fitted.pd_block)
    if not family.counts_firms:
        return None, (FIRMS_UNKNOWN,)
    futures = Futures(fitted, asked, year)
    try:
        cells = todays_cells(fitted, fitted.pd_block, asked.where)
    except InputError:  # the selection had firms once, or its history would have been refused
        cells = None
    if cells is None or not (firms := cells.size.sum()):
        message = "The selection has no firms today, so `integrated` is null."
        return None, (Notice("no_firms_today", message),)
    chains = chains_of(fitted, futures.future, cells.frame)
    futures.check_cost(len(cells.size), chains.cost * year)

    shapes = futures.future.shapes(fitted.pd_block, cells.frame)[:, None]

    def failures(block: PathBlock, part: slice) -> Floats:  # (2, paths) their mean and excess
        own, size = chains.of_cells(part), cells.size[part]
        mean = size @ on_paths(own, block.drivers, buckets_of((year,)))[0][:, 0]
        if not family.shares_variation:
            return np.array([mean, np.zeros_like(mean)])
        failing = on_paths(own, block.drivers[:year])[0].swapaxes(0, 1)  # (periods, cells, paths)
        alive = 1 - np.cumsum(failing, axis=0) + failing
        pds = np.minimum(failing / np.maximum(alive, 1e-300), 1)
        excess = annual_excess(size[:, None], pds, family.pd_variance(pds, shapes[part]))
        return np.array([mean, excess.sum(axis=0)])

    bands = Bands(shares.shape, asked.paths, futures.groups)
    jolted, carried = 0, np.zeros(len(shares))
    for block in futures.blocks():
        size = len(block.jolted)
        mean_count, excess = np.sum(
            list(in_threads(partial(failures, block), slices(chains, size))), axis=0
        )
        chances = at_least(
            family, shares[:, None], firms, np.minimum(mean_count / firms, 1), excess
        )
        bands.add(band(chances, 0.5, futures.groups), size)
        jolted, carried = jolted + block.jolted.sum(), carried + chances @ block.jolted
    mean = bands.figures()[0]
    share = np.max(carried / np.maximum(asked.paths * mean.value, 1e-300))
    rows = {"period": futures.labels([year])[0], "threshold": shares, **mean.named("probability")}
    jolts = jolt_notice(jolted / asked.paths, share, "an integrated probability")
    return pd.DataFrame(rows), (*futures.warnings, *jolts)
