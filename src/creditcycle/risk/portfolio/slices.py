"""Paths in slices that each take a moment, so that a cancel never waits long."""

from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import TypeVar

import numpy as np

from creditcycle.errors import InputError, LimitError
from creditcycle.model import Future
from creditcycle.simulation.paths import CHUNK, Paths
from creditcycle.work import Progress, in_threads, thread_count

Answer = TypeVar("Answer")

MAX_EFFORT = 2e11
"""Of a request, in units of one default's: an hour or two of one core."""
_EFFORT_A_SLICE = 4e6
_EFFORT_A_PERIOD = 20  # of the factors' own simulation


def check_effort(paths: int, steps: int, effort: float) -> None:
    """`effort` is that of a path, besides its factors."""
    a_path = effort + _EFFORT_A_PERIOD * steps
    if paths * a_path > MAX_EFFORT:
        raise LimitError(
            f"The simulation is {paths * a_path / MAX_EFFORT:.3g} times the limit on total work, "
            f"which is that of drawing {MAX_EFFORT:,.0f} defaults. Ask for fewer paths or a "
            "shorter horizon."
        )


def check_finite(paths: Paths) -> Paths:
    if not (np.isfinite(paths.drivers).all() and np.isfinite(paths.losses).all()):
        raise InputError("Some paths overflow. Check the start, the scenario and the shock.")
    return paths


def slice_size(effort: float) -> int:
    """A power of two, up to a chunk."""
    return int(np.clip(2 ** np.floor(np.log2(_EFFORT_A_SLICE / (effort + 1))), 1, CHUNK))


def each_slice(
    future: Future,
    seed: int,
    numbers: range,  # of the paths, from the start of a chunk
    effort: float,
    summarise: Callable[[Paths, np.ndarray], Answer],
    progress: Progress,
) -> Iterator[Answer]:
    """`summarise` of each slice's paths and their numbers, in threads and in order."""
    size = slice_size(effort)

    @lru_cache(thread_count() + 1)
    def chunk(number: int) -> Paths:
        return check_finite(future.paths(seed, number, numbers.stop))

    def compute(first: int) -> Answer:
        paths, own = chunk(first // CHUNK), slice(first % CHUNK, first % CHUNK + size)
        sliced = paths.take(own)
        return summarise(sliced, np.arange(first, first + len(sliced.jolted)))

    return in_threads(compute, numbers[::size], progress)
