"""The CPU time that each kind of request costs the worker, the API and Postgres.

CPU time, unlike the time on the clock, changes little with what else the machine is doing.
"""

import time
from collections.abc import Callable

import psutil

from benchmarks.harness import duration, note
from creditcycle_service import supervisor
from tests.cases import case_json
from tests.service.harness import SMALL_SPEC, expect, temporary_service

PORTFOLIO = [
    {"rating": rating, "ead": 1, "count": count}
    for rating, count in {"IG": 1144, "BB": 265, "B": 615, "CCC": 311}.items()
]


def cpu_seconds(pid: int) -> float:
    """Of a process and its descendants, those that have ended included."""
    parent = psutil.Process(pid)
    return sum(sum(p.cpu_times()[:4]) for p in (parent, *parent.children(recursive=True)))


def measure(service: supervisor.Service, what: str, act: Callable[[], object], times: int) -> None:
    act()
    parts = {name: service.children[name].pid for name in ("worker", "api", "postgres")}
    before = {name: cpu_seconds(pid) for name, pid in parts.items()}
    for _ in range(times):
        act()
    spent = {name: (cpu_seconds(pid) - before[name]) / times for name, pid in parts.items()}
    note(f"CPU for {what}", ", ".join(f"{name} {duration(s)}" for name, s in spent.items()))


def main() -> None:
    with temporary_service() as (service, api):
        small, model = api.small_panel(), api.fit_case("migration")
        measure(service, "an idle second", lambda: time.sleep(1), 10)
        measure(service, "a job with nothing to compute", lambda: api.fit(small, SMALL_SPEC), 50)
        for case in ("migration", "frailty"):
            request = api.upload_case(case), case_json(case, "spec")
            measure(service, f"a fit of the {case} case", lambda r=request: api.fit(*r), 1)

        path = f"/v1/models/{model}"
        losses = {"portfolio": PORTFOLIO, "horizons": [36], "paths": 500_000}
        measure(
            service,
            "losses on 500,000 paths of 36 months",
            lambda: api.result(api.post(f"{path}/loss-simulations", json=losses)),
            2,
        )
        lgds = {"tables": {"lgd": [{"period": api.read(path)["last_period"], "lgd": 0.5}]}}
        measure(
            service,
            "an update",
            lambda: expect(201, api.post(f"{path}/observations", json=lgds)),
            10,
        )
        known = {"If-None-Match": api.get(f"{path}/indicators").headers["ETag"]}
        measure(service, "a poll", lambda: api.get(f"{path}/indicators", headers=known), 1000)


if __name__ == "__main__":
    main()
