"""What one workspace's load costs the others in waiting, and the API process in memory.

Run it as `python -m benchmarks.isolation [updates] [bodies] [short_job]`. All three take about
three minutes. Others must wait under a second, so run nothing else meanwhile.
It reads Linux's record of a process's peak memory.
"""

import json
import os
import re
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import httpx
import numpy as np
from sqlalchemy import func, select

from benchmarks.capacity import cpu_seconds
from benchmarks.harness import duration, note, seconds
from benchmarks.ingest import OPTIONS, write_history
from creditcycle_service import supervisor
from creditcycle_service.store.tables import PanelRow
from tests.service.harness import SMALL_SPEC, Api, expect, new_caller, temporary_service

GIBIBYTE = 2**30
AS_JSON = {"Content-Type": "application/json"}
Request = Callable[[], httpx.Response]


def memory(pid: int, field: str) -> float:
    """In GiB."""
    status = Path(f"/proc/{pid}/status").read_text()
    return int(re.search(rf"{field}:\s+(\d+)", status)[1]) * 1024 / GIBIBYTE


def under_load(service: supervisor.Service, what: str, requests: list[Request]) -> None:
    """Send these at once, while a quiet workspace lists its models and probes the service."""
    pid, waits, naps = service.children["api"].pid, [], []
    Path(f"/proc/{pid}/clear_refs").write_text("5")  # The peak starts from here.
    before, cpu = memory(pid, "VmRSS"), cpu_seconds(pid)
    with new_caller(service) as quiet, ThreadPoolExecutor(len(requests)) as pool:
        answers = [pool.submit(request) for request in requests]
        while not waits or not all(answer.done() for answer in answers):
            for path in ("/v1/models", "/readyz", "/healthz"):
                waits.append((seconds(lambda path=path: quiet.read(path)), path))
            naps.append(seconds(lambda: time.sleep(0.05)) - 0.05)
    statuses = dict(Counter(answer.result().status_code for answer in answers))
    peak, (longest, slowest) = memory(pid, "VmHWM"), max(waits)
    note(
        what,
        f"{statuses}; API CPU {duration(cpu_seconds(pid) - cpu)}; "
        f"grew by {peak - before:.2f} GiB to {peak:.2f}, left at {memory(pid, 'VmRSS'):.2f}; "
        f"others waited {duration(np.median([wait for wait, _ in waits]))}, "
        f"at most {duration(longest)} for {slowest}; "
        f"this process overslept by {duration(max(naps))}; "
        f"load average {os.getloadavg()[0]:.1f}",
    )


def updates(service: supervisor.Service, api: Api) -> None:
    with tempfile.TemporaryDirectory() as folder:
        write_history(Path(folder, "history.csv"), 500_000)
        panel = expect(201, api.upload({"ratings": Path(folder, "history.csv")}, OPTIONS))["id"]
    spec = SMALL_SPEC | {"blocks": ["defaults"], "defaults": {"terms": ["intercept", "frailty"]}}
    path = f"/v1/models/{api.fit(panel, spec)['id']}/observations"
    counts = api.read(f"/v1/panels/{panel}/tables/defaults")["rows"][-50:]
    action = {"Date": "2024-03-03", "Rating": "B+", "Sector": "Banks"}
    for what, bodies in {
        "a count": [{"defaults": [row | {"exposures": row["exposures"] + 1}]} for row in counts],
        "an action": [{"ratings": [action | {"Obligor": f"new {k}"}]} for k in range(50)],
    }.items():
        requests = [lambda b=b: api.post(path, json={"tables": b}, timeout=None) for b in bodies]
        alone = np.median([seconds(request) for request in requests[:5]])
        note(f"one update of {what}, to 500,000 rating actions", duration(alone))
        under_load(service, "45 of those at once", requests[5:])
    with service.engine.connect() as connection:
        query = select(func.length(PanelRow.content)).order_by(PanelRow.created_at)
        whole, *later = connection.scalars(query)
    stored = f"median {np.median(later):,.0f}, mean {np.mean(later):,.0f}; the panel {whole:,}"
    note("bytes that an update stores", stored)


def body(field: str, row: dict, rows: int) -> bytes:
    one = json.dumps(row).encode()
    return b'{"%s": [%s%s]}' % (field.encode(), (one + b",") * (rows - 1), one)


def bodies(service: supervisor.Service, api: Api) -> None:
    model = f"/v1/models/{api.fit_case('migration')}"
    callers = [new_caller(service) for _ in range(2)]
    row = {"rating": "BB", "ead": 250_000.5, "lgd": 0.45}

    def post(caller: Api, path: str, content: bytes) -> Request:
        return lambda: caller.post(path, content=content, headers=AS_JSON, timeout=None)

    for what, content in {
        "250 MiB of exposures": body("exposures", row, 5_500_000),
        "120 MiB of exposures": body("exposures", row, 2_600_000),
        "the most values that a question may have": body("exposures", {"a": [0.5] * 68}, 100_000),
        "100,000 exposures": body("exposures", row, 100_000),
    }.items():
        under_load(service, f"{what} to score", [post(api, f"{model}/scores", content)])
    under_load(service, "20 of those at once", [post(api, f"{model}/scores", content)] * 20)

    tape = {"portfolio": ("loans.csv", b"rating,ead,lgd\n" + b"BB,250000.5,0.45\n" * 3_900_000)}
    upload = partial(api.post, f"{model}/scores", files=tape)
    under_load(service, "a file of 63 MiB to score", [upload])

    forecast = f"{model}/forecast?paths=1000000&horizons=12&seed="
    asked = [lambda k=k: api.get(f"{forecast}{k}", timeout=None) for k in range(3)]
    under_load(service, "3 forecasts on a million paths at once", asked)

    content = body("rows", row | {"segment": "s" * 70}, 2_000_000)
    requests = [post(caller, "/v1/portfolios", content) for caller in callers]
    under_load(
        service, f"two workspaces' portfolios, {len(content) >> 20} MiB of JSON each", requests
    )


def short_job(service: supervisor.Service, api: Api) -> None:
    losses = {"portfolio": [{"rating": "B", "ead": 1, "count": 999}], "horizons": [120]}
    with new_caller(service) as other:
        ours, theirs = (
            f"/v1/models/{each.fit_case('migration')}/loss-simulations" for each in (api, other)
        )
        jobs = [expect(202, api.post(ours, json=losses | {"paths": 2_000_000})) for _ in range(7)]
        began = time.perf_counter()
        short = expect(202, other.post(theirs, json=losses | {"paths": 100}))
        short = other.read(f"/v1/jobs/{short['id']}", wait=60)
        waited = time.perf_counter() - began
    for job in jobs:
        api.post(f"/v1/jobs/{job['id']}/cancel")
    figure = (
        f"{short['status']} after {duration(waited)}, at attempt {short['attempts']}; "
        f"load average {os.getloadavg()[0]:.1f}"
    )
    note("a 100-path job behind seven long ones of another workspace", figure)


def main() -> None:
    parts = {part.__name__: part for part in (updates, bodies, short_job)}
    for name in sys.argv[1:] or parts:
        with temporary_service() as (service, api):
            parts[name](service, api)


if __name__ == "__main__":
    main()
