"""A book's losses on given paths, in the kernel and as a plain twin."""

from typing import NamedTuple, cast

import numpy as np
from scipy.special import expit

from creditcycle import kernel
from creditcycle.families import BY_NAME, lgd_family_named, ordered_logit
from creditcycle.families.family import CountFamily
from creditcycle.families.ordered_logit import OrderedLogit
from creditcycle.records import Floats, Indices
from creditcycle.risk.portfolio.book import HAZARD, Book


class Twist(NamedTuple):
    """Makes defaults likelier, the more so the more they lose. Not for a book that `walks`."""

    horizon: int  # defaults after it are left alone
    target: float  # the tail begins where `Drawn.sums` reach this
    applied: Floats  # (paths,) 1 or 0


class Drawn(NamedTuple):
    losses: Floats  # (horizons, paths) cumulative
    visits: int  # to obligors who default, move, or are candidates for that
    # Under a `Twist`, (paths,):
    log_ratio: Floats  # of the defaults' chance with it to their chance without
    sums: Floats  # of `Book.event_losses` over the defaults and candidates
    # If itemised, each single loss:
    path: Indices
    account: Indices  # the facility's place in the book
    loss: Floats


def draw(
    book: Book,
    drivers: Floats,  # (steps, drivers, paths)
    numbers: np.ndarray,  # (paths,) with the seed, each one's key to its draws
    seed: int,
    horizons: tuple[int, ...],  # rising
    *,
    itemised: bool = False,
    twist: Twist | None = None,
) -> Drawn:
    drivers, ends = np.ascontiguousarray(drivers), np.array(horizons, "i4")
    return Drawn(
        *kernel.native().portfolio_losses(book, drivers, numbers, seed, ends, itemised, twist)
    )


def draw_twin(
    book: Book, drivers: Floats, rng: np.random.Generator, horizons: tuple[int, ...]
) -> Floats:  # (horizons, paths)
    """The losses of `draw`, from a draw for every obligor in every period. It has its own random
    numbers, so the two agree in distribution rather than path by path."""
    units = [(*pool[:2], k) for pool in book.pools for k in book.members[pool[2] : pool[3]]]
    for crowd, size in zip(book.crowds, book.crowd_sizes, strict=True):
        units += [tuple(crowd[:3])] * int(size)
    paths = np.arange(drivers.shape[2])
    sets = drivers[0, -1].astype(int) if len(book.cutoffs) > 1 else 0
    pd, lgd = book.pd.on(drivers), book.lgd.on(drivers)
    defaults, revaluations = np.zeros((2, horizons[-1], len(paths)))
    moves = _moves(book, units, pd, rng, sets)
    hazards = _hazards(book, units, pd, moves, rng, sets)
    for cell, today, obligor in units:
        facilities = book.facilities[slice(*book.first_facility[obligor : obligor + 2])]
        rating, alive = np.full(len(paths), max(today, 0)), np.ones(len(paths), bool)
        for step in range(horizons[-1]):
            uniform = rng.random(len(paths))
            if today == HAZARD:
                moved, fails = rating, uniform < hazards[obligor][step]
            else:
                upto = moves[step, cell + rating, paths].cumsum(axis=1)
                moved = (uniform[:, None] > upto[:, :-1]).sum(axis=1)
                fails = moved == book.cutoffs.shape[1]
            hit, alive = np.flatnonzero(alive & fails), alive & ~fails
            drawn = {
                first: _lgds(book, lgd[step][:, hit], first + book.lgd_by_rating * rating[hit], rng)
                for first in np.unique(facilities[np.isnan(facilities[:, 1]), 3]).astype(int)
            }
            rating = np.where(alive, moved, rating)
            when = step + (rng.random(len(hit)) if (facilities[:, 2] < step + 1).any() else 0)
            for ead, own, maturity, first in facilities[step < facilities[:, 2]]:
                value = ead * book.discounts[step]
                lgds = drawn[first] if np.isnan(own) else own
                defaults[step, hit] += value * lgds * (when < maturity)
                if len(book.spreads) and today != HAZARD:
                    widening = book.spreads[rating] - book.spreads[today]
                    price = np.exp(-widening * max(maturity - step - 1, 0))
                    revaluations[step] += alive * value * (1 - price)
    return (defaults.cumsum(axis=0) + revaluations)[np.array(horizons) - 1]


def _moves(
    book: Book,
    units: list[tuple[int, ...]],
    signals: Floats,
    rng: np.random.Generator,
    sets: np.ndarray | int,
) -> Floats:  # (steps, signals, paths, ratings + 1)
    """Where the obligors of each signal that migrates end."""
    n, family = book.cutoffs.shape[1], cast(OrderedLogit, BY_NAME[book.move_family.name])
    count = max((cell + n for cell, today, _ in units if today != HAZARD), default=0)
    moves = np.empty((len(signals), count, signals.shape[2], n + 1))
    for k in range(count):
        moves[:, k] = ordered_logit.probabilities(signals[:, k], book.cutoffs[sets, k % n])
        if family.shares_variation:
            moves[:, k] = family.draw_moves(rng, moves[:, k], book.move_family.shapes[k])
    return moves


def _hazards(
    book: Book,
    units: list[tuple[int, ...]],
    signals: Floats,
    moves: Floats,
    rng: np.random.Generator,
    sets: np.ndarray | int,
) -> dict[int, Floats]:
    """The PDs (steps, paths) of each obligor who does not migrate."""
    family = cast(CountFamily, BY_NAME[book.pd_family.name])
    found: dict[int, Floats] = {}
    for cell in sorted({cell for cell, today, _ in units if today == HAZARD}):
        obligors = sorted({k for own, _, k in units if own == cell})  # so the riskiest come first
        pds = expit(signals[:, cell] + np.log(book.odds[obligors])[:, None, None])
        if family.shares_variation:
            shape, k = book.pd_family.shapes[cell], book.migrating[cell]
            pds, means = family.draw_pd(rng, pds, shape), pds
            if k >= 0:  # each side of the PD of those who migrate is a process of its own
                mean = expit(signals[:, k] - book.cutoffs[sets, k % book.cutoffs.shape[1], -1])
                above, below = (
                    family.draw_pd(rng, np.clip(part / size, 0, 1), shape * size[..., None])
                    for part, size in ((means - mean, 1 - mean), (means, mean))
                )
                drawn = moves[:, k, :, -1]
                pds = drawn * below + (1 - drawn) * above
        found.update(zip(obligors, pds, strict=True))
    return found


def _lgds(book: Book, signals: Floats, cells: np.ndarray, rng: np.random.Generator) -> Floats:
    kind = (rng.random((len(cells), 1)) > book.shares[cells]).sum(axis=1)
    signal = signals[cells * book.shares.shape[1] + kind, np.arange(len(cells))]
    return lgd_family_named(book.lgd_family.name).draw_lgds(rng, signal, book.lgd_family.shapes[0])
