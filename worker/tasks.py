"""The Celery task. Every process of a worker imports this module."""

from functools import cache
from typing import TYPE_CHECKING, Any

from billiard.util import get_logger as get_pool_logger
from celery import shared_task, signals

from creditcycle_service import logs
from creditcycle_service.broker import TASK
from creditcycle_service.imports import long_lived
from creditcycle_service.settings import Settings

if TYPE_CHECKING:
    from creditcycle_service.worker.runner import Runner


@cache
def _runner(worker: str) -> "Runner":
    # Only the pool's processes need the library, and importing it takes a second.
    from creditcycle_service.worker.runner import Runner

    return Runner(Settings(), worker)


@shared_task(name=TASK, bind=True)
def run(task: Any, job_id: str) -> None:
    """A message only wakes a process. Which job it takes is a matter of whose turn it is."""
    _runner(task.request.hostname).run()


@signals.setup_logging.connect
def _configure_logs(**_: Any) -> None:
    logs.configure(Settings().log_level)
    get_pool_logger().propagate = True


@signals.worker_process_init.connect
def _warm_up(sender: str, **_: Any) -> None:
    with long_lived():
        runner = _runner(sender)
    runner.report_for_work()
