"""Five million simulated rating actions: time and memory to load, and other requests meanwhile."""

import json
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pyarrow as pa
import pyarrow.csv

from benchmarks.harness import best_seconds, duration, growth, note, seconds
from creditcycle import Panel, read_panel
from tests.cases import case_panel
from tests.service.harness import expect, new_caller, temporary_service

OPTIONS = {
    "frequency": "monthly",
    "ratings": ["IG", "BB", "B", "CCC"],
    "history": {"age": [3, 6, 12]},
}
GRADES = [
    "AA",
    "A+",
    "A (Stable)",
    "BBB",
    "BBB-",
    "BB+",
    "BB (Negative)",
    "B+",
    "B-",
    "CCC",
    "NR",
    "D",
]
SECTORS = ["Banks", "Energy", "Industrials", "Leisure", "Retail", "Technology", "Transport"]


def write_history(path: Path, actions: int) -> None:
    """Ten actions a firm over forty years, in no order."""
    random = np.random.default_rng(0)
    firms = random.integers(0, actions // 10, actions)
    chances = [0.096] * 10 + [0.03, 0.01]
    columns = {
        "Obligor": pa.array([f"F{firm:08d}" for firm in range(actions // 10)]).take(firms),
        "Date": np.datetime64("1985-01-01") + random.integers(0, 40 * 365, actions),
        "Rating": pa.array(GRADES).take(random.choice(len(GRADES), actions, p=chances)),
        "Sector": pa.array(SECTORS).take(firms % len(SECTORS)),
    }
    pyarrow.csv.write_csv(pa.table(columns), path)


def resident_bytes(processes: list[psutil.Process]) -> int:
    total = 0
    for process in processes:
        with suppress(psutil.Error):
            total += process.memory_info().rss
    return total


def in_the_library(small: Path, large: Path, actions: int) -> None:
    before, after = (
        seconds(lambda p=p: read_panel({"ratings": p}, OPTIONS)) for p in (small, large)
    )
    growth(f"reading and counting {actions // 10:,} and {actions:,} actions", before, after)
    parsing = seconds(lambda: pd.read_csv(large, parse_dates=["Date"]))
    note("that, over pandas.read_csv, which only parses the file", f"{after / parsing:.2g}×")
    program = (
        "import json, sys, creditcycle\n"
        "creditcycle.read_panel({'ratings': sys.argv[1]}, json.loads(sys.argv[2])).to_bytes()"
    )
    peak = 0
    with subprocess.Popen([sys.executable, "-c", program, large, json.dumps(OPTIONS)]) as child:
        while child.poll() is None:
            peak = max(peak, resident_bytes([psutil.Process(child.pid)]))
            time.sleep(0.01)
    note("peak memory of a process that does it", f"{peak / 2**30:.2f} GiB (limit 2)")


def over_http(large: Path) -> None:
    with temporary_service() as (service, uploader), new_caller(service) as other:
        path = f"/v1/panels/{other.small_panel()}"
        idle = [seconds(lambda: other.read(path)) for _ in range(200)]
        everything = psutil.Process().children
        busy, peak, at_rest = [], 0, resident_bytes(everything(recursive=True))
        started = time.perf_counter()
        with ThreadPoolExecutor(1) as pool, large.open("rb") as file:
            form = {"files": {"ratings": file}, "data": {"options": json.dumps(OPTIONS)}}
            upload = pool.submit(uploader.post, "/v1/panels", **form)
            while not upload.done():
                busy.append(seconds(lambda: other.read(path)))
                peak = max(peak, resident_bytes(everything(recursive=True)))
                time.sleep(0.02)
            expect(201, upload.result())
        note("the same over HTTP, stored", duration(time.perf_counter() - started))
    note("peak memory that it adds to the service", f"{(peak - at_rest) / 2**30:.2f} GiB (limit 2)")
    for name, times in (("idle", idle), ("during the upload", busy)):
        figures = (duration(figure) for figure in np.quantile(times, [0.5, 0.99, 1]))
        note(f"another request {name}", "median {}, 99% {}, longest {}".format(*figures))


def small_steps() -> None:
    panel = case_panel("migration")
    month = {
        name: panel.table(name).query("period == '2010-02'").to_dict("records")
        for name in panel.tables
    }
    earlier, stored = panel.until(panel.frequency.parse("2010-01")), panel.to_bytes()
    note(
        "adding a month to the migration panel",
        duration(best_seconds(lambda: earlier.updated(month))),
    )
    note(
        "loading that panel from its bytes",
        duration(best_seconds(lambda: Panel.from_bytes(stored))),
    )


def main(actions: int = 5_000_000) -> None:
    small_steps()
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder, "small.csv"), Path(folder, "large.csv")
        write_history(small, actions // 10)
        write_history(large, actions)
        note(f"file of {actions:,} simulated actions", f"{large.stat().st_size / 2**20:.0f} MiB")
        in_the_library(small, large, actions)
        over_http(large)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
