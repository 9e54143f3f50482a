"""The sum over periods of exposure × chance of default × LGD × discount."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from creditcycle.records import Floats, Mask
from creditcycle.risk.monte_carlo import ratio
from creditcycle.risk.provisions.curves import Curves, runs_of
from creditcycle.risk.provisions.loans import Loans
from creditcycle.work import Progress, no_progress

_VALUES_AT_ONCE = 2**17
_FEWEST_TOGETHER = 64


class _Group(NamedTuple):
    """Performing loans that share most of their nodes, and so one product of matrices."""

    loans: np.ndarray
    has_own_lgd: bool
    nodes: np.ndarray
    weights: Floats  # (loans, nodes), times any own LGD
    schedule: Floats  # (loans, steps)


def loan_losses(
    loans: Loans,
    curves: Curves,
    year: int,
    *,
    are_batches: bool = False,  # whether the columns are
    progress: Progress = no_progress,
) -> Floats:  # (2, loans, columns) over twelve months and over the lifetime
    columns = curves.defaults.shape[2]
    losses = np.zeros((2, len(loans.stage), columns))
    for group in _groups(loans, curves, year, progress):
        table, steps = curves.defaults if group.has_own_lgd else curves.losses, group.schedule
        rates = table[group.nodes, : steps.shape[1]].swapaxes(0, 1).reshape(steps.shape[1], -1)
        for into, end in zip(losses, (year, None), strict=True):
            by_node = (steps[:, :end] @ rates[:end]).reshape(len(steps), -1, columns)
            into[group.loans] = np.einsum("ln,lnc->lc", group.weights, by_node)
    impaired = np.flatnonzero(loans.stage == 3)
    losses[:, impaired] = _in_default(loans.take(impaired), curves.take(impaired), are_batches)
    return losses


def applying(losses: Floats, takes_lifetime: Mask) -> Floats:  # (2, loans, columns) -> the rest
    return np.where(takes_lifetime[:, None], losses[1], losses[0])


def profiles(
    loans: Loans,
    curves: Curves,
    year: int,
    windows: Sequence[Mask],  # for each total, the loans that take their lifetime loss in it
    progress: Progress = no_progress,
) -> Floats:  # (totals, 2, nodes, horizon)
    """What multiplies the nodes' `defaults` and their `losses` in the total of performing loans.
    A total on other paths, or from a later period, then needs no pass over the loans."""
    sums = np.zeros((len(windows), 2, curves.weights.shape[1], loans.horizon(year)))
    for group in _groups(loans, curves, year, progress):
        for into, window in zip(sums[:, int(not group.has_own_lgd)], windows, strict=True):
            own = (group.weights.T * window[group.loans]) @ group.schedule
            own[:, :year] = group.weights.T @ group.schedule[:, :year]
            into[group.nodes, : own.shape[1]] += own
    return sums


def performing_total(profile: Floats, curves: Curves, first: int = 0) -> Floats:  # (columns,)
    """With the curves from the step `first` on."""
    steps = slice(first, first + profile.shape[2])
    tables = (curves.defaults[:, steps], curves.losses[:, steps])
    return np.sum([np.tensordot(*pair) for pair in zip(profile, tables, strict=True)], axis=0)


def defaulted_total(loans: Loans, batches: Curves) -> Floats:  # (batches,)
    impaired, total = np.flatnonzero(loans.stage == 3), np.zeros(batches.defaults.shape[2])
    for part in (impaired[run] for run in runs_of(len(impaired))):
        total += _in_default(loans.take(part), batches.take(part), True).sum(axis=0)
    return total


def _in_default(loans: Loans, curves: Curves, are_batches: bool) -> Floats:  # (loans, columns)
    """A loan in default loses its exposure times the LGD of a default in the coming period."""
    failed, lost = curves.within(1)
    lgd = ratio(lost, failed) if are_batches else lost / failed
    return loans.ead[:, None] * np.where(np.isnan(loans.lgd[:, None]), lgd, loans.lgd[:, None])


def _groups(loans: Loans, curves: Curves, year: int, progress: Progress) -> Iterator[_Group]:
    weights, periods, has_own = curves.weights, loans.periods(year), ~np.isnan(loans.lgd)
    first_node = np.minimum.reduceat(weights.indices, weights.indptr[:-1])[curves.risk]
    counts = np.bincount(first_node)
    kind = 2 * ((np.cumsum(counts) - counts) // _FEWEST_TOGETHER)[first_node] + has_own
    # Within a kind the longest come first, so that short loans get short schedules.
    order = np.flatnonzero((loans.stage != 3) & (periods > 0))
    order = order[np.lexsort((-periods[order], kind[order]))]
    kind, start = kind[order], 0
    while start < len(order):
        most = _VALUES_AT_ONCE // max(int(periods[order[start]]), curves.defaults.shape[2], 16)
        end = min(start + most, int(np.searchsorted(kind, kind[start], "right")))
        part = order[start:end]
        own, rows = loans.take(part), weights[curves.risk[part]]
        nodes, place = np.unique(rows.indices, return_inverse=True)
        dense = np.zeros((len(part), len(nodes)))
        dense[np.repeat(np.arange(len(part)), np.diff(rows.indptr)), place] = rows.data
        dense *= np.nan_to_num(own.lgd, nan=1.0)[:, None]
        yield _Group(part, bool(has_own[part[0]]), nodes, dense, own.schedule(year))
        progress(end / len(order))
        start = end
