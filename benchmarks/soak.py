"""A bounded soak on loopback: jobs, updates and polls, beside a greedy workspace, through an
upgrade, a long outage of Postgres, and random kills of its processes.

It accounts for every job and every acknowledged update, and exits with 1 if one is astray.
Run it as `python -m benchmarks.soak [--release OLD/bin/creditcycle] [--jobs 200] [--seed 0]`.
"""

import argparse
import os
import random
import shlex
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

import httpx
import psutil
from sqlalchemy import Engine, select

from benchmarks.greedy import Greedy
from creditcycle_service import supervisor
from creditcycle_service.embedded import postgres, valkey
from creditcycle_service.embedded.folder import run_folder
from creditcycle_service.embedded.processes import Child
from creditcycle_service.settings import Settings
from creditcycle_service.store.database import UNAVAILABLE
from creditcycle_service.store.tables import JobRow
from tests.service.cluster import ESTIMATED_SPEC, family, kill, signal_all
from tests.service.harness import Api, eventually, expect, new_caller, settings_with
from tests.service.servers import closed_port

MOST_SECONDS = 2400
LEASE_SECONDS = 5
KEY = "the key of a soak on loopback"
MOST_UNFINISHED = 12
YEARS = (2017, 2018, 2019)
SIMULATION = {
    "portfolio": [{"rating": rating, "ead": 1, "count": 500} for rating in ("IG", "BB", "B")],
    "horizons": [1],
    "paths": 140_000,
    "seed": 7,
}


class Soak:
    def __init__(self, api: Api, seed: int) -> None:
        self.api = api
        self.random = random.Random(seed)
        self.deadline = time.monotonic() + MOST_SECONDS
        self.calm = threading.Event()
        self.kills_due = threading.Semaphore(0)
        self.counts: Counter[str] = Counter()
        self.ids: list[str] = []
        self.updated = self.api.small_model()
        self.requests = {
            "fit": ("/v1/models", {"panel": self.api.small_panel(), "spec": ESTIMATED_SPEC}),
            "loss-simulation": (
                f"/v1/models/{self.api.fit_case('migration')}/loss-simulations",
                SIMULATION,
            ),
        }
        self.first_figures = self.undisturbed()
        self.stored: dict[str, dict] = {}
        """By job, the results that were there before the upgrade."""
        self.before_upgrade: set[str] = set()

    def abandon(self) -> None:
        """End the clients' threads, even those that are retrying."""
        self.deadline = 0
        self.calm.set()

    def undisturbed(self) -> dict[str, list]:
        return {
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

    def submit(self, until: int, *, kill_every: int = 0) -> None:
        for k in range(len(self.ids), until):
            path, body = self.requests["fit" if k % 2 else "loss-simulation"]
            answer = self.ask("POST", path, json=body, headers={"Idempotency-Key": f"job {k}"})
            self.ids.append(expect(202, answer)["id"])
            if k >= MOST_UNFINISHED:
                self.ended(self.ids[k - MOST_UNFINISHED])
            if kill_every and k % kill_every == 0:
                self.kills_due.release()

    def note_stored(self) -> None:
        for job in self.api.read("/v1/jobs", status="succeeded", limit=1000)["rows"]:
            self.stored[job["id"]] = self.api.read(job["result_url"])
        self.submit(len(self.ids) + MOST_UNFINISHED // 2)
        self.before_upgrade = set(self.ids)

    def outage(self, server: Child, log: Path, seconds: float) -> list[str]:
        """No process dies, so no job may be taken from its own."""
        kill(server)
        time.sleep(seconds)
        server.start()
        time.sleep(3 * LEASE_SECONDS)
        lost = log.read_text().count("job lost its process")
        return [f"{lost} jobs were restarted after the outage"] if lost else []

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

    def disturb(self, children: dict[str, Child], engine: Engine) -> None:
        """Kills are paced by the jobs, so that a slow machine gets no more of them."""
        victims: list[str] = []
        while not self.calm.wait(self.random.uniform(0, 0.5)):
            for child in children.values():
                if not child.is_running():
                    child.start()
            if not self.kills_due.acquire(blocking=False):
                continue
            victims = victims or [*children, "a job's process", "a job's process"]
            victim = victims.pop(self.random.randrange(len(victims)))
            if victim in children:
                kill(children[victim])
                children[victim].start()
            elif busy := _busy_processes(children, engine):
                signal_all([self.random.choice(busy)], signal.SIGKILL)
            else:
                continue
            self.counts[f"killed {victim}"] += 1

    def astray_jobs(self) -> list[str]:
        astray, fitted, ids, undisturbed = [], 0, self.ids, self.undisturbed()
        for id in ids:
            job = self.ended(id)
            self.counts[f"jobs {job['status']}"] += 1
            self.counts["fits run again"] += job["kind"] == "fit" and job["attempts"] > 1
            if job["status"] == "succeeded":
                fitted += job["kind"] == "fit"
                figures = _figures(self.api.read(job["result_url"]))
                allowed = [undisturbed[job["kind"]]]
                if id in self.stored:
                    allowed = [_figures(self.stored[id])]
                elif id in self.before_upgrade:
                    allowed.append(self.first_figures[job["kind"]])
                if not any(_holds(figures, each) for each in allowed):
                    astray.append(f"{id} differs from the undisturbed run")
            elif "died or fell silent" not in job["error"]["detail"]:
                astray.append(f"{id} failed: {job['error']['detail']}")
        # Setting up and checking ran six jobs, and four of them made models.
        if (jobs := len(self._rows("/v1/jobs")) - 6) != len(ids):
            astray.append(f"there are {jobs} jobs for {len(ids)} requests")
        if (models := len(self._rows("/v1/models")) - 4) != fitted:
            astray.append(f"there are {models} models for {fitted} fits")
        return astray

    def astray_updates(self, updates: list[list[tuple[int, dict]]]) -> list[str]:
        revisions = sorted(revision for each in updates for revision, _ in each)
        self.counts["updates"] = len(revisions)
        model = self.api.read(f"/v1/models/{self.updated}")
        rows = self.api.read(f"/v1/panels/{model['panel']}/tables/defaults")["rows"]
        astray = [f"{each[-1][1]} was lost" for each in updates if each[-1][1] not in rows]
        listed = self._rows(f"/v1/models/{self.updated}/revisions")
        panels = {each["revision"]: each["panel"] for each in listed}
        made = dict(update for each in updates for update in each)
        for revision in sorted(self.random.sample(sorted(made), min(len(made), 30))):
            row = made[revision]
            if row not in self.api.read(f"/v1/panels/{panels[revision]}/tables/defaults")["rows"]:
                astray.append(f"revision {revision} lacks {row}")
        if revisions != list(range(2, model["revision"] + 1)):
            astray.append("the revisions are not those that were acknowledged")
        return astray

    def _rows(self, path: str, **query: str) -> list[dict]:
        page = self.api.read(path, limit=1000, **query)
        later = self._rows(path, cursor=page["next_cursor"]) if page["next_cursor"] else []
        return page["rows"] + later


def _busy_processes(children: dict[str, Child], engine: Engine) -> list[psutil.Process]:
    with suppress(*UNAVAILABLE), engine.connect() as connection:
        pids = set(connection.scalars(select(JobRow.process).filter_by(state="running")))
        ours = (process for child in children.values() for process in family(child.pid))
        return [process for process in ours if process.pid in pids]
    return []


def _jobs(service: supervisor.Service, **columns: object) -> int:
    with service.engine.connect() as connection:
        return len(connection.scalars(select(JobRow.id).filter_by(**columns)).all())


def _figures(result: dict) -> list:
    return result.get("rows") or result["parameters"]


def _holds(rows: list[dict], known: list[dict]) -> bool:
    """A later version may add columns."""
    return len(rows) == len(known) and all(
        row.items() >= each.items() for row, each in zip(rows, known, strict=True)
    )


@contextmanager
def released(
    command: str, settings: Settings, port: int, folder: Path, log: IO[bytes]
) -> Iterator[None]:
    """An earlier version's service on this folder, with a second worker."""
    children: list[Child] = []

    def start(*arguments: str, **more: str) -> None:
        options = {"env": os.environ | settings.environment() | more, "stdout": subprocess.DEVNULL}
        child = Child("release", [*shlex.split(command), *arguments], stderr=log, **options)
        stack.callback(child.stop, asked=True)
        children.append(child)
        child.start()

    with ExitStack() as stack:
        start("serve", "--port", str(port), "--data-dir", str(folder))
        eventually(lambda: supervisor.answers(f"http://127.0.0.1:{port}"))
        start(
            "worker",
            CREDITCYCLE_DATABASE_URL=postgres.database_url(run_folder(folder)),
            CREDITCYCLE_BROKER_URL=valkey.broker_url(run_folder(folder)),
        )
        try:
            yield
        finally:
            # Together, or one would finish the jobs while the other stops.
            for child in children:
                child.ask_to_stop()


def run(chosen: argparse.Namespace, folder: Path, stack: ExitStack) -> tuple[Soak, list[str]]:
    log = stack.enter_context((folder / "service.log").open("ab"))
    settings = settings_with(concurrency=1, lease_seconds=LEASE_SECONDS, api_key=KEY)
    with closed_port() as port:
        api = Api(f"http://127.0.0.1:{port}", KEY)
    pool = ThreadPoolExecutor(6)

    def begin() -> tuple[Soak, list]:
        soak = Soak(api, chosen.seed)
        stack.callback(soak.abandon)
        return soak, [pool.submit(soak.poll), *(pool.submit(soak.update, y) for y in YEARS)]

    if chosen.release:
        with (
            (folder / "release.log").open("ab") as old_log,
            released(chosen.release, settings, port, folder, old_log),
        ):
            soak, clients = begin()
            soak.submit(chosen.jobs // 4)
            soak.note_stored()
    service = stack.enter_context(
        supervisor.running(settings, port=port, data_dir=folder, log_file=log)
    )
    left = _jobs(service, finished_at=None)
    second = supervisor.worker_process(service.settings, log)
    stack.callback(second.stop)
    second.start()
    service.wait_until_ready()
    if not chosen.release:
        soak, clients = begin()
    soak.counts["jobs unfinished at the upgrade"] = left

    stack.callback(soak.abandon)
    greedy = pool.submit(Greedy(new_caller(service), soak.calm).run)
    soak.submit(len(soak.ids) + MOST_UNFINISHED)
    soak.counts["jobs running at the outage"] = eventually(lambda: _jobs(service, state="running"))
    astray = soak.outage(service.children["postgres"], Path(log.name), chosen.outage)
    if chosen.release and not left:
        astray.append("no job was unfinished at the upgrade, so this run shows too little")
    killer = pool.submit(soak.disturb, service.children | {"second worker": second}, service.engine)
    soak.submit(chosen.jobs, kill_every=chosen.kill_every)
    for id in soak.ids:
        soak.ended(id)
    soak.calm.set()
    killer.result()
    soak.counts.update(greedy.result())
    _, *updates = (client.result() for client in clients)
    return soak, astray + soak.astray_jobs() + soak.astray_updates(updates)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", help="the `creditcycle` command of the version to begin on")
    parser.add_argument("--jobs", type=int, default=200)
    parser.add_argument("--outage", type=float, default=75, help="seconds without Postgres")
    parser.add_argument("--kill-every", type=int, default=10, help="jobs between two kills")
    parser.add_argument("--seed", type=int, default=0)
    began = time.monotonic()
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        soak, astray = run(parser.parse_args(), Path(folder), stack)
    for what, count in sorted(soak.counts.items()):
        print(f"{what}: {count}")
    print(f"{len(soak.ids)} jobs in {time.monotonic() - began:.0f} s; {len(astray)} astray")
    sys.exit("\n".join(astray) or 0)


if __name__ == "__main__":
    main()
