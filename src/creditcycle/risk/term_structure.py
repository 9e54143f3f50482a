"""Each cell's chance of default and expected loss in each step of each path, in the kernel and as
a plain twin. Given a path these are exact, so only the factors are ever simulated."""

from typing import NamedTuple

import numpy as np

from creditcycle import kernel
from creditcycle.families import lgd_family_named, ordered_logit
from creditcycle.records import Floats, Indices
from creditcycle.risk.chains import Chains

_WIDEST_VECTOR = 8
_VALUES_AT_ONCE, _MOST_CELLS_AT_ONCE = 2**18, 64


class Sums(NamedTuple):
    """Path k is added to column k modulo the columns, so a column is one path or a batch."""

    defaults: Floats  # (cells, buckets, columns) the chance of default in the bucket's steps
    losses: Floats  # the same, times the LGD
    ends: Floats  # (cells, states or 0, columns) the chance of each state after the last step

    @classmethod
    def zeros(cls, cells: int, buckets: int, columns: int, states: int = 0) -> "Sums":
        columns = -(-columns // _WIDEST_VECTOR) * _WIDEST_VECTOR
        return cls(*(np.zeros((cells, rows, columns)) for rows in (buckets, buckets, states)))


def buckets_of(horizons: tuple[int, ...]) -> Indices:  # (the last horizon,)
    """For each step, the first of the rising horizons that it counts towards."""
    return np.searchsorted(horizons, np.arange(1, horizons[-1] + 1)).astype("i4")


def add(chains: Chains, drivers: Floats, bucket: Indices, sums: Sums) -> None:
    """`drivers` is (steps, drivers, paths), and step t is added to `bucket[t]`."""
    kernel.native().add_term_structures(chains, drivers, bucket, *sums)


def add_twin(chains: Chains, drivers: Floats, bucket: Indices, sums: Sums) -> None:
    """`add`, as a product of transition matrices."""
    paths, columns = drivers.shape[2], sums.defaults.shape[2]
    into = np.arange(paths)[:, None] % columns == np.arange(columns)
    held = np.eye(chains.states)[chains.state, :, None] * np.ones(paths)  # (cells, states, paths)

    sets = drivers[0, -1].astype(int) if len(chains.cutoffs) > 1 else np.zeros(paths, int)
    cutoffs = chains.cutoffs[sets].swapaxes(0, 1)  # (states, paths, states)

    def at(step: int, base: Floats, loadings: Floats) -> Floats:
        own = min(step, len(base) - 1)
        return (base[own, ..., None] + loadings[own] @ drivers[step])[chains.group]

    for step, place in enumerate(bucket):
        signal = at(step, chains.base, chains.loadings)
        moves = ordered_logit.probabilities(signal, cutoffs)
        lgds = at(step, chains.lgd_base, chains.lgd_loadings)
        if lgds.size:
            lgds = lgd_family_named(chains.lgd_family.name).mean(lgds, chains.lgd_family.shapes[0])
        failed = held * moves[..., -1]
        lost = failed * np.sum(lgds * chains.lgd_shares[chains.group, ..., None], axis=2)
        sums.defaults[:, place] += failed.sum(axis=1) @ into
        sums.losses[:, place] += lost.sum(axis=1) @ into
        held = np.einsum("cip,cipj->cjp", held, moves[..., :-1])
    if sums.ends.size:
        sums.ends[:] += held @ into


def on_paths(
    chains: Chains, drivers: Floats, bucket: Indices | None = None
) -> tuple[Floats, Floats]:
    """The chances of default and the expected losses, each (cells, buckets, paths) and not
    cumulative. By default every step is a bucket."""
    bucket = np.arange(len(drivers), dtype="i4") if bucket is None else bucket
    paths = drivers.shape[2]
    sums = Sums.zeros(len(chains.group), bucket[-1] + 1, paths)
    add(chains, drivers, bucket, sums)
    return sums.defaults[..., :paths], sums.losses[..., :paths]


def cumulative_on_paths(
    chains: Chains, drivers: Floats, horizons: tuple[int, ...]
) -> tuple[Floats, Floats]:
    """`on_paths` from today to each horizon: (cells, horizons, paths)."""
    both = on_paths(chains, drivers, buckets_of(horizons))
    for each in both:  # NumPy's cumsum is many times slower along a middle axis
        for k in range(1, len(horizons)):
            each[:, k] += each[:, k - 1]
    return both


def slices(chains: Chains, values_a_cell: int) -> list[slice]:
    """Runs of cells whose values take a few megabytes, for one thread to work on."""
    step = max(_VALUES_AT_ONCE // (values_a_cell * chains.states), 1) * chains.states
    step = min(step, _MOST_CELLS_AT_ONCE * chains.states)
    return [slice(first, first + step) for first in range(0, len(chains.group), step)]
