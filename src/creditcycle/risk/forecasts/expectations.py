"""The expected defaults and losses of placed rows, step by step.

Paths are summed in a few dozen batches. Anything linear in the expectations (a discounted sum, a
portfolio's total, a mix of scenarios) then gets its standard error from the spread over batches.
"""

import hashlib
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from creditcycle.data.rows import numbered
from creditcycle.errors import LimitError, Notice
from creditcycle.model.cache import cached
from creditcycle.records import Floats, Indices
from creditcycle.risk import term_structure
from creditcycle.risk.attribution import sources_of_drivers
from creditcycle.risk.cell_mapping import CellMapping
from creditcycle.risk.chains import Chains, chains_of
from creditcycle.risk.forecasts.lattice import thinned
from creditcycle.risk.path_cache import Futures, jolt_notice
from creditcycle.risk.term_structure import Sums, slices
from creditcycle.risk.through_the_cycle import long_run
from creditcycle.work import in_threads

MAX_CELL_PERIODS = 500_000
"""The simulated cells times the periods that are told apart."""
FEWEST_BATCHES, MOST_BATCHES = 32, 256
_VALUES_WANTED = 2**20


@dataclass(frozen=True)
class Expectations:
    """A risk is a cell with or without an own PD. Its figures are a weighted sum of nodes'."""

    weights: sparse.csr_array  # (risks, nodes)
    defaults: Floats  # (nodes, buckets, batches) the chance of default in the bucket's steps
    losses: Floats  # the same, times the LGD
    groups: int  # of the paths; the batches are of each in turn
    warnings: tuple[Notice, ...]


class Risks:
    """The distinct risks among placed rows."""

    def __init__(self, placement: CellMapping) -> None:
        self.of_row, example = numbered(placement.cell, placement.shift)
        self.cells = placement.cells
        self._cell, self._shift = placement.cell[example], placement.shift[example]
        digest = hashlib.blake2b(self._cell.tobytes() + self._shift.tobytes())
        digest.update(repr([column.tolist() for _, column in self.cells.items()]).encode())
        self._key = digest.digest()
        self._nodes: dict[object, tuple[list[Chains], sparse.csr_array]] = {}

    def expect(
        self,
        futures: Futures,
        bucket: Indices,  # (steps,) what each is added to
        *,
        most_batches: int = MOST_BATCHES,
        averaged: tuple[str, ...] = (),  # sources to take from anywhere in the cycle instead
        passes: int = 1,  # how many such calls the request makes, for the limit on work
    ) -> Expectations:
        def compute() -> Expectations:
            parts, weights = self.nodes(futures)
            nodes, buckets = weights.shape[1], int(bucket[-1]) + 1
            futures.check_cost(nodes, sum(part.cost for part in parts) * len(bucket) * passes)
            if nodes * buckets > MAX_CELL_PERIODS:
                raise LimitError(
                    f"{nodes:,} distinct cells over {buckets} periods are over the limit of "
                    f"{MAX_CELL_PERIODS:,} for cells × periods. Round the numeric attributes, or "
                    "send fewer rows at once."
                )
            batches = most_batches
            while (
                batches > FEWEST_BATCHES and max(weights.shape) * buckets * batches > _VALUES_WANTED
            ):
                batches //= 2
            return _simulate(futures, parts, weights, bucket, batches, averaged)

        key = (futures.key, self._key, bucket.tobytes(), most_batches, averaged)
        return cached(futures.fitted, key, compute)

    def nodes(self, futures: Futures) -> tuple[list[Chains], sparse.csr_array]:
        """The chains to simulate, and the weights (risks, nodes). Scenarios share them."""
        key = (futures.fitted, futures.horizon, futures.future.width, futures.details["parameters"])
        if key not in self._nodes:
            self._nodes[key] = self._lattice(futures)
        return self._nodes[key]

    def _lattice(self, futures: Futures) -> tuple[list[Chains], sparse.csr_array]:
        parts, weights, order = [], [], []
        for migrate in (True, False):  # an obligor with its own PD stays in its cell
            risks = np.flatnonzero(np.isnan(self._shift) == migrate)
            if len(risks):
                cells, cell = np.unique(self._cell[risks], return_inverse=True)
                frame = self.cells.iloc[cells]
                chains = chains_of(futures.fitted, futures.future, frame, migrate=migrate)
                nodes, own = thinned(chains.of_cells(cell), np.nan_to_num(self._shift[risks]))
                parts.append(nodes)
                weights.append(own)
                order.append(risks)
        return parts, sparse.csr_array(sparse.block_diag(weights))[np.argsort(np.hstack(order))]


def _simulate(
    futures: Futures,
    parts: list[Chains],
    weights: sparse.csr_array,
    bucket: Indices,
    batches: int,
    averaged: tuple[str, ...],
) -> Expectations:
    nodes, paths = weights.shape[1], futures.request.paths
    sums, on_jolted, jolted = Sums.zeros(nodes, bucket[-1] + 1, batches), Sums.zeros(nodes, 1, 1), 0
    alter = partial(from_anywhere, futures, averaged) if averaged else None
    for block in futures.blocks(alter):
        drivers = block.drivers
        if not averaged and block.jolted.any():
            _add(parts, drivers.compress(block.jolted, axis=2), np.zeros_like(bucket), on_jolted)
            jolted += block.jolted.sum()
        _add(parts, drivers, bucket, sums)
    share = np.max(on_jolted.defaults.sum(axis=(1, 2)) / sums.defaults.sum(axis=(1, 2)))
    # Batches differ in size by up to one path. This makes their plain mean the mean over paths.
    sizes = np.bincount(np.arange(paths) % batches, minlength=batches)
    for totals in (sums.defaults, sums.losses):
        mean = totals.sum(axis=-1, keepdims=True) / paths
        totals *= batches / paths
        totals += mean * (1 - sizes * batches / paths)
    warnings = dict.fromkeys(warning for part in parts for warning in part.warnings)
    jolts = jolt_notice(jolted / paths, share, "an exposure's PD")
    return Expectations(weights, sums.defaults, sums.losses, futures.groups, (*warnings, *jolts))


def from_anywhere(
    futures: Futures, sources: tuple[str, ...], member: int, first: int, drivers: Floats
) -> Floats:
    """A member's drivers, with those of the `sources` drawn from anywhere in their cycle."""
    own, rng = (
        futures.fitted.members[member].fitted,
        np.random.default_rng([futures.request.seed, first, 2]),
    )
    anywhere = long_run(own).draw(rng, len(drivers), drivers.shape[2])
    chosen = [source in sources for source in sources_of_drivers(own.design, own.drivers)]
    return np.where(np.array(chosen, bool)[:, None], anywhere, drivers)


def _add(parts: list[Chains], drivers: Floats, bucket: Indices, sums: Sums) -> None:
    def add(chains: Chains, own: Sums, cells: slice) -> None:
        into = Sums(*(each[cells] for each in own))
        term_structure.add(chains.of_cells(cells), drivers, bucket, into)

    first = 0
    for chains in parts:
        own = Sums(*(each[first : first + len(chains.group)] for each in sums))
        list(in_threads(partial(add, chains, own), slices(chains, sums.defaults[0].size)))
        first += len(chains.group)
