"""A real worker whose jobs meet faults on demand: `python -m tests.service.faulty_worker`.

A file in FAULT_FOLDER, named like a fit's `name` or like a kind of job, says what happens at the
job's progress reports. `hold` waits while the file is there, `stick` does too but never looks
whether it should stop, `crash` kills the process and `raise` raises.
"""

import os
import signal
import sys
import time
from dataclasses import dataclass, replace
from pathlib import Path

from celery import signals

from creditcycle_service.cli.admin import read_settings
from creditcycle_service.worker import main


@dataclass
class Disturbed:
    work: object
    fault: Path

    @property
    def parts(self):
        return self.work.parts

    def run(self, part, progress):
        return self.work.run(part, self._disturbed(progress))

    def merge(self, pieces, progress):
        return self.work.merge(pieces, self._disturbed(progress))

    def _disturbed(self, progress):
        def report(share):
            self._suffer(lambda: progress(share))
            progress(share)

        self._suffer(lambda: progress(0.25))
        return report

    def _suffer(self, report):
        try:
            fault = self.fault.read_text()
        except FileNotFoundError:
            return
        with self.fault.with_suffix(".pids").open("a") as pids:
            print(os.getpid(), file=pids)
        if fault == "crash":
            os.kill(os.getpid(), signal.SIGKILL)
        if fault == "raise":
            raise ZeroDivisionError("a private detail")
        while self.fault.exists():
            if fault == "hold":
                report()
            time.sleep(0.02)


def _disturb(name, kind):
    def plan(job):
        fault = Path(os.environ["FAULT_FOLDER"]) / (job.request.get("name") or name)
        return Disturbed(kind.plan(job), fault)

    return replace(kind, plan=plan)


@signals.worker_process_init.connect
def _disturb_every_kind(**_):
    from creditcycle_service.worker.kinds import KINDS

    KINDS.update({name: _disturb(name, kind) for name, kind in KINDS.items()})


if __name__ == "__main__":
    sys.exit(main.run(read_settings()))
