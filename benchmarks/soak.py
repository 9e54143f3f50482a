"""A bounded soak on loopback: jobs, updates and polls, while its processes are killed at random.

It accounts for every job and every acknowledged update, and exits with 1 if one is astray.
Run it as `python -m benchmarks.soak [--jobs 200] [--seed 0]`.
"""

import argparse
import random
import signal
import sys
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path

import httpx
import psutil
from sqlalchemy import select

from creditcycle_service import supervisor
from creditcycle_service.embedded.processes import Child
from creditcycle_service.store.database import UNAVAILABLE
from creditcycle_service.store.tables import JobRow
from tests.service.cluster import ESTIMATED_SPEC, family, kill, signal_all
from tests.service.harness import Api, expect, settings_with

MOST_SECONDS = 1200
MOST_UNFINISHED = 12
JOBS_BETWEEN_KILLS = 10
SIMULATION = {
    "portfolio": [{"rating": rating, "ead": 1, "count": 500} for rating in ("IG", "BB", "B")],
    "horizons": [1],
    "paths": 140_000,
    "seed": 7,
}


class Soak:
    def __init__(self, service: supervisor.Service, children: dict[str, Child], seed: int) -> None:
        self.api, self.children = Api(service.url, service.made_key), children
        self.engine = service.engine
        self.random = random.Random(seed)
        self.deadline = time.monotonic() + MOST_SECONDS
        self.calm = threading.Event()
        self.kills_due = threading.Semaphore(0)
        self.counts: Counter[str] = Counter()
        self.updated = self.api.small_model()
        self.requests = {
            "fit": ("/v1/models", {"panel": self.api.small_panel(), "spec": ESTIMATED_SPEC}),
            "loss-simulation": (
                f"/v1/models/{self.api.fit_case('migration')}/loss-simulations",
                SIMULATION,
            ),
        }
        self.undisturbed = {
            kind: _figures(self.api.result(self.api.post(path, json=body)))
            for kind, (path, body) in self.requests.items()
        }

    def ask(self, method: str, path: str, **options) -> httpx.Response:
        """Retry as a client should: on a lost connection and on 503."""
        while time.monotonic() < self.deadline:
            try:
                answer = self.api.request(method, path, **options)
                if answer.status_code != 503:
                    return answer
            except httpx.TransportError:
                pass
            self.counts["retries"] += 1
            time.sleep(0.2)
        raise TimeoutError(f"{method} {path} was not answered in time")

    def submit(self, count: int) -> list[str]:
        ids = []
        for k in range(count):
            path, body = self.requests["fit" if k % 2 else "loss-simulation"]
            answer = self.ask("POST", path, json=body, headers={"Idempotency-Key": f"job {k}"})
            ids.append(expect(202, answer)["id"])
            if k >= MOST_UNFINISHED:
                self.ended(ids[k - MOST_UNFINISHED])
            if k % JOBS_BETWEEN_KILLS == 0:
                self.kills_due.release()
        return ids

    def ended(self, id: str) -> dict:
        while not (job := expect(200, self.ask("GET", f"/v1/jobs/{id}?wait=5")))["finished_at"]:
            pass
        return job

    def update(self, year: int) -> list[tuple[int, dict]]:
        """Correct one year again and again. Returns the revisions that were acknowledged."""
        acknowledged = []
        while not self.calm.wait(1):
            row = {"period": str(year), "exposures": 2000 + len(acknowledged), "defaults": 40}
            answer = self.ask(
                "POST",
                f"/v1/models/{self.updated}/observations",
                json={"tables": {"defaults": [row]}},
                headers={"Idempotency-Key": f"update {year} {len(acknowledged)}"},
            )
            acknowledged.append((expect(201, answer)["revision"], row))
        return acknowledged

    def poll(self) -> None:
        seen = 0
        while not self.calm.wait(0.1):
            answer = expect(200, self.ask("GET", f"/v1/models/{self.updated}/factors"))
            assert answer["revision"] >= seen, "a poll went back in time"
            seen = answer["revision"]
            self.counts["polls"] += 1

    def disturb(self) -> None:
        """Kills are paced by the jobs, so that a slow machine gets no more of them."""
        victims: list[str] = []
        while not self.calm.wait(self.random.uniform(0, 0.5)):
            for child in self.children.values():
                if not child.is_running():
                    child.start()
            if not self.kills_due.acquire(blocking=False):
                continue
            victims = victims or [*self.children, "a job's process", "a job's process"]
            victim = victims.pop(self.random.randrange(len(victims)))
            if victim in self.children:
                kill(self.children[victim])
                self.children[victim].start()
            elif busy := self._busy_processes():
                signal_all([self.random.choice(busy)], signal.SIGKILL)
            else:
                continue
            self.counts[f"killed {victim}"] += 1

    def _busy_processes(self) -> list[psutil.Process]:
        with suppress(*UNAVAILABLE), self.engine.connect() as connection:
            pids = set(connection.scalars(select(JobRow.process).filter_by(state="running")))
            ours = (process for child in self.children.values() for process in family(child.pid))
            return [process for process in ours if process.pid in pids]
        return []

    def astray_jobs(self, ids: list[str]) -> list[str]:
        astray, fitted = [], 0
        for id in ids:
            job = self.ended(id)
            self.counts[f"jobs {job['status']}"] += 1
            self.counts["fits run again"] += job["kind"] == "fit" and job["attempts"] > 1
            if job["status"] == "succeeded":
                fitted += job["kind"] == "fit"
                if _figures(self.api.read(job["result_url"])) != self.undisturbed[job["kind"]]:
                    astray.append(f"{id} differs from the undisturbed run")
            elif "died or fell silent" not in job["error"]["detail"]:
                astray.append(f"{id} failed: {job['error']['detail']}")
        # Setting up ran four jobs, and three of them made models.
        if (jobs := self._count("/v1/jobs") - 4) != len(ids):
            astray.append(f"there are {jobs} jobs for {len(ids)} requests")
        if (models := self._count("/v1/models") - 3) != fitted:
            astray.append(f"there are {models} models for {fitted} fits")
        return astray

    def astray_updates(self, updates: list[list[tuple[int, dict]]]) -> list[str]:
        revisions = sorted(revision for each in updates for revision, _ in each)
        self.counts["updates"] = len(revisions)
        model = self.api.read(f"/v1/models/{self.updated}")
        rows = self.api.read(f"/v1/panels/{model['panel']}/tables/defaults")["rows"]
        astray = [f"{each[-1][1]} was lost" for each in updates if each[-1][1] not in rows]
        if revisions != list(range(2, model["revision"] + 1)):
            astray.append("the revisions are not those that were acknowledged")
        return astray

    def _count(self, path: str, **query: str) -> int:
        page = self.api.read(path, limit=1000, **query)
        later = self._count(path, cursor=page["next_cursor"]) if page["next_cursor"] else 0
        return len(page["rows"]) + later


def _figures(result: dict) -> list:
    return result.get("parameters") or result["rows"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    chosen = parser.parse_args()
    began = time.monotonic()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        log = stack.enter_context((folder / "service.log").open("ab"))
        settings = settings_with(concurrency=1, lease_seconds=5)
        service = stack.enter_context(
            supervisor.running(settings, port=0, data_dir=folder, log_file=log)
        )
        service.wait_until_ready()
        second = supervisor.worker_process(service.settings, log)
        stack.callback(second.stop)
        soak = Soak(service, service.children | {"second worker": second}, chosen.seed)
        second.start()
        with ThreadPoolExecutor(5) as pool:
            others = [pool.submit(soak.disturb), pool.submit(soak.poll)]
            updaters = [pool.submit(soak.update, year) for year in (2017, 2018, 2019)]
            try:
                ids = soak.submit(chosen.jobs)
                soak.ended(ids[-1])
            finally:
                soak.calm.set()
            for other in others:
                other.result()
        astray = soak.astray_jobs(ids) + soak.astray_updates([u.result() for u in updaters])
    for what, count in sorted(soak.counts.items()):
        print(f"{what}: {count}")
    print(f"{len(ids)} jobs in {time.monotonic() - began:.0f} s; {len(astray)} astray")
    sys.exit("\n".join(astray) or 0)


if __name__ == "__main__":
    main()
