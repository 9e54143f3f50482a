"""What the benchmarks share: timing, and rows that set a figure beside its baseline."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager


def best_seconds(work: Callable[[], object], repeats: int = 5) -> float:
    """The shortest wall time of several runs, after one that warms the caches."""
    work()
    return min(seconds(work) for _ in range(repeats))


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Hold the library in this process to a number of threads."""
    before = os.environ.get("CREDITCYCLE_THREADS", "")
    os.environ["CREDITCYCLE_THREADS"] = str(count)
    try:
        yield
    finally:
        os.environ["CREDITCYCLE_THREADS"] = before


def duration(value: float) -> str:
    scale, unit = (1, "s") if value >= 1 else (1e3, "ms") if value >= 1e-3 else (1e6, "µs")
    return f"{value * scale:.3g} {unit}"


def compare(work: str, ours: float, baseline: str, theirs: float, must: float, aim: float) -> None:
    """Print a row from two times in seconds. The ratio is the baseline's time over ours, so "within
    3× of the baseline" is a target of 1/3."""
    ratio = theirs / ours
    verdict = "aim met" if ratio >= aim else "met" if ratio >= must else "MISSED"
    print(
        f"| {work} | {duration(ours)} | {baseline}: {duration(theirs)} | {ratio:.3g}× "
        f"| {must:.3g}× | {aim:.3g}× | {verdict} |",
        flush=True,
    )


def growth(what: str, before: float, after: float, work: float = 10) -> None:
    """Print how time grew when the work grew `work` times."""
    print(
        f"growth: {what}: {duration(before)} to {duration(after)}, "
        f"{after / before:.1f}× the time for {work:.3g}× the work",
        flush=True,
    )


def note(what: str, figure: str) -> None:
    """Print a figure that has no baseline, such as a latency or peak memory."""
    print(f"figure: {what}: {figure}", flush=True)
