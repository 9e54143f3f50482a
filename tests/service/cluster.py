"""An installation of its own, whose processes a test may kill."""

import os
import signal
import sys
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil
from sqlalchemy import select
from sqlalchemy.orm import Session

from creditcycle_service.embedded.processes import Child
from creditcycle_service.store import workers
from creditcycle_service.store.tables import JobRow
from creditcycle_service.supervisor import running
from tests.service.harness import (
    PATIENCE,
    SMALL_SPEC,
    eventually,
    expect,
    new_caller,
    settings_with,
)
from tests.service.receivers import shared_receiver

ESTIMATED_SPEC = {name: value for name, value in SMALL_SPEC.items() if name != "fixed"}

BRISK = {
    "concurrency": 1,
    "heartbeat_seconds": 0.1,
    "sweep_seconds": 0.2,
    "lease_seconds": 4,
    "quick_seconds": 1,
    "grace_seconds": 2,
    "max_attempts": 2,
    "max_queued_jobs": 8,
}


class Cluster:
    def __init__(self, service, folder, log, stack):
        self.service, self.faults, self._log, self._stack = service, folder, log, stack
        self.postgres, self.broker = service.children["postgres"], service.children["valkey"]
        service.children.pop("worker").stop()
        self.worker = service.children["worker"] = self.new_worker()
        service.wait_until_ready()
        self.api = stack.enter_context(new_caller(service))
        self.panel = self.api.small_panel()
        self.undisturbed = self.api.fit(self.panel, ESTIMATED_SPEC)

    def new_worker(self):
        variables = self.service.settings.environment()
        worker = Child(
            "worker",
            [sys.executable, "-m", "tests.service.faulty_worker"],
            env=os.environ | variables | {"FAULT_FOLDER": str(self.faults)},
            cwd=Path(__file__).parents[2],
            stdout=self._log,
            stderr=self._log,
        )
        self._stack.callback(worker.stop)
        worker.start()
        return worker

    def ready_workers(self):
        with Session(self.service.engine) as db:
            return {worker.name for worker in workers.ready(db)}

    def mend(self):
        """End every fault, start what is not running, and wait for the one worker."""
        for file in self.faults.iterdir():
            file.unlink()
        known = set()
        for child in self.service.children.values():
            if not child.is_running():
                known = self.ready_workers() if child is self.worker else known
                child.start()
        eventually(lambda: self.api.get("/readyz").json()["workers"] == 1)
        eventually(lambda: self.ready_workers() - known and self.api.get("/readyz").is_success)

    def arrange(self, name, fault):
        (self.faults / name).write_text(fault)

    def release(self, name):
        (self.faults / name).unlink()

    def reached(self, name, times=1):
        """The process in which jobs met this fault for the given time, once one has."""
        file = self.faults / f"{name}.pids"
        eventually(lambda: file.exists() and len(file.read_text().split()) >= times)
        return int(file.read_text().split()[times - 1])

    def submit(self, name, fault=None):
        """The id of a job that fits a model of this name."""
        if fault:
            self.arrange(name, fault)
        body = {"panel": self.panel, "spec": ESTIMATED_SPEC, "name": name}
        return expect(202, self.api.post("/v1/models", json=body))["id"]

    def job(self, id):
        return self.api.read(f"/v1/jobs/{id}")

    def ended(self, id):
        """The job once it has ended, which exactly one event must have told."""
        job = self.api.read(f"/v1/jobs/{id}", wait=PATIENCE)
        events = self.api.read("/v1/events", type="job.ended", limit=1000)["rows"]
        (told,) = (event["data"] for event in events if event["data"]["job"] == id)
        assert told == {name: job.get(name, id) for name in told}, (told, job)
        return job

    def logged(self, event, job):
        lines = Path(self._log.name).read_text().splitlines()
        return any(f'"event":"{event}"' in line and job in line for line in lines)

    def rows(self, *conditions):
        with Session(self.service.engine) as db:
            return db.scalars(select(JobRow).where(*conditions)).all()

    def models_made_by(self, id):
        events = self.api.read("/v1/audit", action="model.create")["rows"]
        return [event["target"] for event in events if event["details"]["job"] == id]

    def assert_fitted_once(self, id):
        job = self.ended(id)
        assert job["status"] == "succeeded", job
        model = self.api.read(job["result_url"])
        assert model["parameters"] == self.undisturbed["parameters"]
        assert self.models_made_by(id) == [model["id"]]
        return job


def family(pid):
    """A process that we started, and its descendants."""
    parent = psutil.Process(pid)
    return [parent, *parent.children(recursive=True)]


def is_gone(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def signal_all(processes, number):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.send_signal(number)


def kill(child):
    """As when its machine loses power."""
    processes = family(child.pid)
    signal_all(processes, signal.SIGKILL)
    eventually(lambda: all(map(is_gone, processes)))
    child.stop()


@contextmanager
def start_cluster(folder):
    (folder / "faults").mkdir()
    settings = settings_with(
        **BRISK, webhook_hosts=shared_receiver().host, webhook_timeout_seconds=5
    )
    with ExitStack() as stack:
        log = stack.enter_context((folder / "service.log").open("ab"))
        service = stack.enter_context(
            running(settings, port=0, data_dir=folder / "data", log_file=log)
        )
        yield Cluster(service, folder / "faults", log, stack)
