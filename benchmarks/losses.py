"""Loss simulations against NumPy, their growth with paths and obligors, and their memory.

`python -m benchmarks.losses 0.1` runs it at a tenth of the paths.
"""

import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.harness import best_seconds, compare, duration, growth, note, seconds
from creditcycle import read_portfolio, simulate_losses
from creditcycle.engines.score_driven.simulation import simulate_twin
from creditcycle.families import beta, ordered_logit
from creditcycle.model import fitted_of
from creditcycle.risk.portfolio.feedback import LossSettings, build_loss_model
from creditcycle.simulation.paths import CHUNK
from tests.risk.portfolio.books import COUNTS, PAPER, RATINGS, migration_model
from tests.service.harness import temporary_service

PAPER_REQUEST = {"horizons": [1, 12, 36], "levels": [0.99], "start": {"factors": {}}}
TWIN_CHUNK = 4096
"""Paths at a time for NumPy, which is quickest near this size."""
OBLIGOR_CHUNK = 64
"""Paths at a time where NumPy draws every obligor, so that its arrays stay in the cache."""


def obligors(count, own_pds=False):
    """Simulated: the paper's mix of ratings, with lognormal exposures."""
    rng = np.random.default_rng(0)
    rating = np.searchsorted(np.cumsum(COUNTS) / sum(COUNTS), (np.arange(count) + 0.5) / count)
    rows = pd.DataFrame({"rating": np.array(RATINGS)[rating], "ead": rng.lognormal(size=count)})
    if own_pds:
        rows["pd"] = np.array([0.001, 0.01, 0.04, 0.2])[rating] * rng.uniform(0.5, 2, count)
    return rows


class NumpyLosses:
    """One-year losses from a draw for every obligor, vectorised over paths and obligors."""

    def __init__(self, rows):
        fitted = fitted_of(migration_model())
        future, cells = fitted.future(12), pd.DataFrame({"rating": RATINGS})
        self._universe = fitted.process.universe(future.members[0].inputs, np.zeros(6), None)
        self._pd, self._lgd = future.signals("transitions", cells), future.signals("lgd", cells[:1])
        self._cutoffs = fitted.shapes("transitions", cells)[:, None]
        self._precision = fitted.shapes("lgd", cells[:1])[0]
        self._rating = pd.Index(RATINGS).get_indexer(rows["rating"])
        self._ead, self._rng = rows["ead"].to_numpy(), np.random.default_rng(0)

    def run(self, method, paths):
        losses = []
        for chunk in range(paths // TWIN_CHUNK):
            drivers = simulate_twin(self._universe, 0, chunk, TWIN_CHUNK).drivers
            for some in np.split(drivers, TWIN_CHUNK // OBLIGOR_CHUNK, axis=2):
                moves = ordered_logit.probabilities(self._pd.on(some), self._cutoffs)
                month, path, obligor = method(moves)
                signal = self._lgd.on(some)[month, 0, path]
                lost = self._ead[obligor] * self._rng.beta(*beta.shapes(signal, self._precision))
                losses.append(np.bincount(path, lost, OBLIGOR_CHUNK))
        return np.concatenate(losses)

    def monthly(self, moves):  # (months, from, paths, to)
        """Every obligor's next rating in every month, as the paper describes it."""
        paths, defaults = moves.shape[2], []
        cell = self._rating * paths + np.arange(paths)[:, None]
        for month, chances in enumerate(moves):
            upto = chances.cumsum(axis=2).reshape(-1, 5)
            own = np.repeat(np.arange(4), paths)
            high = upto[np.arange(len(upto)), own]
            low = high - chances.reshape(-1, 5)[np.arange(len(upto)), own]
            uniform = self._rng.random(cell.shape)
            # Most stay, and so do the defaulted, who have a cell of their own.
            moved = (uniform > np.append(high, 1)[cell]) | (uniform < np.append(low, 0)[cell])
            path, obligor = np.nonzero(moved)
            to = (uniform[path, obligor, None] > upto[cell[path, obligor], :4]).sum(axis=1)
            cell[path, obligor] = np.minimum(to * paths + path, 4 * paths)
            defaults.append([np.full(np.sum(to == 4), month), path[to == 4], obligor[to == 4]])
        return np.hstack(defaults)

    def once(self, moves):
        """One draw an obligor, against its rating's chance of default by each month."""
        held, failed = np.eye(4), []
        for chances in moves.swapaxes(1, 2):
            reached = held @ chances
            held = reached[..., :4]
            failed.append(reached[..., 4])
        by_month = np.cumsum(failed, axis=0)  # (months, paths, ratings)
        uniform = self._rng.random((moves.shape[2], len(self._ead)))
        path, obligor = np.nonzero(uniform < by_month[-1][:, self._rating])
        month = (uniform[path, obligor] > by_month[:, path, self._rating[obligor]]).sum(axis=0)
        return month, path, obligor


def different_sizes(paths):
    model, rows = migration_model(), obligors(sum(COUNTS))
    held, baseline = read_portfolio(rows), NumpyLosses(rows)
    ours = best_seconds(lambda: simulate_losses(model, held, paths=paths), 3)
    figures = simulate_losses(model, held, paths=paths).rows.iloc[0]
    for method, name in ((baseline.monthly, "each month"), (baseline.once, "once a path")):
        started, tried = time.perf_counter(), 2 * TWIN_CHUNK
        with threadpool_limits(1):
            losses = baseline.run(method, tried)
        theirs = (time.perf_counter() - started) * paths / tried
        error = np.hypot(figures["mean_se"], losses.std() / np.sqrt(tried))
        assert abs(losses.mean() - figures["mean"]) < 4 * error, "the baseline's mean is another"
        work = f"Loss simulation, {len(rows):,} obligors, {paths:,} one-year paths"
        compare(work, ours, f"NumPy, every obligor drawn {name}", theirs, 20, 100)
    own = read_portfolio(obligors(sum(COUNTS), own_pds=True))
    taken = best_seconds(lambda: simulate_losses(model, own, paths=paths), 2)
    note("the same with each obligor's own PD", duration(taken))
    more = seconds(lambda: simulate_losses(model, held, paths=10 * paths))
    growth(f"{paths:,} and {10 * paths:,} paths of losses", ours, more)
    larger = read_portfolio(obligors(10 * len(rows)))
    more = seconds(lambda: simulate_losses(model, larger, paths=paths))
    growth(f"{len(rows):,} and {10 * len(rows):,} obligors", ours, more)


def papers_portfolio(paths):
    """The baseline is the twin of the paper's experiment, which draws counts and not obligors."""
    fitted = fitted_of(migration_model())
    loss_model = build_loss_model(
        fitted, read_portfolio(PAPER), LossSettings(36, 0, None, drives=True)
    )
    universe = fitted.process.universe(
        loss_model.future.members[0].inputs, np.zeros(6), loss_model.run_off
    )

    def in_numpy():
        """On three chunks, which take about as long as one of our requests."""
        with threadpool_limits(1):
            taken = sum(
                seconds(partial(simulate_twin, universe, 0, k, TWIN_CHUNK)) for k in range(3)
            )
        return taken * paths / (3 * TWIN_CHUNK)

    factors = best_seconds(lambda: list(loss_model.future.each_chunk(lambda _: None, 0, paths)), 1)
    with temporary_service() as (_, api):
        url = f"/v1/models/{api.fit_case('migration')}/loss-simulations"

        def over_http(**options):
            body = {"portfolio": PAPER, "paths": paths, **PAPER_REQUEST, **options}
            return seconds(lambda: api.result(api.post(url, json=body)))

        least = min(over_http(drives_factors=True, paths=CHUNK) for _ in range(3))
        # In turns, so that a change in the machine's speed reaches all three.
        turns = [(in_numpy(), over_http(drives_factors=True), over_http()) for _ in range(7)]
    theirs, driving, following = np.median(turns, axis=0)
    work = f"{paths:,} paths × 36 months of the paper's portfolio over HTTP"
    compare(work, driving, "NumPy on one core", theirs, 50, 80)
    compare("The same, following the factors", following, "NumPy on one core", theirs, 40, 80)
    note("of that, the paths alone", duration(factors))
    note(f"that request with {CHUNK:,} paths", duration(least))


def a_million_obligors(paths):
    """In a process of its own. Returns the seconds, the longest wait for a cancel, and the peak."""
    rows = obligors(1_000_000)
    held = read_portfolio(rows.assign(id=rows.index.astype("str"), segment=rows["rating"]))
    model, times = migration_model(), [time.perf_counter()]
    simulate_losses(model, held, paths=paths, progress=lambda _: times.append(time.perf_counter()))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak *= 1 if sys.platform == "darwin" else 1024
    return time.perf_counter() - times[0], times[1] - times[0], np.diff(times[1:]).max(), peak


def main(scale=1.0):
    # First, because a new process inherits its parent's peak of memory.
    paths = int(100_000 * scale)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        taken, set_up, wait, peak = pool.submit(a_million_obligors, paths).result()
    note(f"1,000,000 obligors and {paths:,} one-year paths", duration(taken))
    note("its peak memory", f"{peak / 2**30:.2f} GiB (limit 2)")
    note("its set-up; then the longest wait for a cancel", f"{duration(set_up)}; {duration(wait)}")
    different_sizes(paths)
    papers_portfolio(5 * paths)


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
