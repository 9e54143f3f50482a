"""Long computations: threads within a process, parts across processes, progress and cancelling."""

import os
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Protocol, TypeVar

from numpy.typing import NDArray

Item = TypeVar("Item")
Answer = TypeVar("Answer")
Merged_co = TypeVar("Merged_co", covariant=True)

Progress = Callable[[float], None]
"""Called between chunks of work with the share done. To cancel the work, it raises."""

Piece = Mapping[str, NDArray[Any]]
"""What one part computed: named arrays of numbers or text, which store without pickle."""


def no_progress(share: float) -> None:
    """The `Progress` of a caller who is not watching."""


def portion(progress: Progress, start: float, end: float) -> Progress:
    """The `Progress` of a step that takes the whole from `start` to `end`."""
    return lambda share: progress(start + share * (end - start))


class Work(Protocol[Merged_co]):
    """A computation whose parts may run on different machines and merge to the same numbers.

    Building one checks the request and computes little. `parts` depends on the request alone.
    """

    @property
    def parts(self) -> int: ...

    def run(self, part: int, progress: Progress) -> Piece: ...

    def merge(self, pieces: Sequence[Piece], progress: Progress) -> Merged_co: ...


def complete(work: Work[Answer], progress: Progress = no_progress) -> Answer:
    """Run every part here, in order, and merge them."""
    step = 0.95 / work.parts
    pieces = [work.run(k, portion(progress, k * step, (k + 1) * step)) for k in range(work.parts)]
    return work.merge(pieces, portion(progress, 0.95, 1.0))


def thread_count() -> int:
    """CREDITCYCLE_THREADS, or every core that this process may use."""
    if chosen := os.environ.get("CREDITCYCLE_THREADS"):
        return max(int(chosen), 1)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def in_threads(
    compute: Callable[[Item], Answer],
    items: Sequence[Item],
    progress: Progress = no_progress,
    *,
    most: int | None = None,
) -> Iterator[Answer]:
    """`compute` of each item, in the items' order, so that sums do not depend on the threads.

    Only a few items are under way at once, which bounds both memory and the wait after a cancel.
    """
    threads = min(most or len(items), len(items), thread_count())
    if threads <= 1:
        for done, item in enumerate(items, 1):
            yield compute(item)
            progress(done / len(items))
        return
    pool = ThreadPoolExecutor(threads)
    try:
        ahead = 2 * threads
        running: deque[Future[Answer]] = deque(pool.submit(compute, i) for i in items[:ahead])
        for done in range(1, len(items) + 1):
            answer = running.popleft().result()
            if ahead + done <= len(items):
                running.append(pool.submit(compute, items[ahead + done - 1]))
            yield answer
            progress(done / len(items))
    finally:
        pool.shutdown(cancel_futures=True)
