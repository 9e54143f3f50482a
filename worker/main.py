"""A worker: Celery's prefork pool, with one process more than its concurrency for short jobs."""

import os
import secrets
import socket
import warnings
from typing import Any

import structlog
from celery import signals
from celery.exceptions import CPendingDeprecationWarning, SecurityWarning

from creditcycle_service import VERSION, migrations
from creditcycle_service.broker import celery_app
from creditcycle_service.settings import Settings
from creditcycle_service.store import database
from creditcycle_service.worker.janitor import Janitor
from creditcycle_service.worker.webhooks import WebhookSender

log = structlog.get_logger()


def run(settings: Settings) -> int:
    """Work until SIGTERM or SIGINT, and return the exit code."""
    os.environ.update(settings.environment())
    # Celery warns of running as root because of pickled messages, which we do not accept.
    warnings.filterwarnings("ignore", category=SecurityWarning)
    # At each loss of the broker it warns of a change for late acknowledgement, which we do not use.
    warnings.filterwarnings("ignore", category=CPendingDeprecationWarning)
    app = celery_app(settings)
    app.conf.update(
        include=["creditcycle_service.worker.tasks"],
        # Forking a process that has threads and connections is not safe.
        worker_pool_start_method="spawn",
        worker_proc_alive_timeout=300,
        worker_disable_prefetch=True,
        worker_prefetch_multiplier=1,
        worker_enable_remote_control=False,
        worker_redirect_stdouts=False,
    )
    engine = database.connect(settings.database)
    migrations.wait_for_database(engine, migrated=True)
    name = f"{secrets.token_hex(4)}@{socket.gethostname()}"
    janitor, sender = Janitor(settings, engine, name), WebhookSender(settings, engine)

    def leave(**_: Any) -> None:
        janitor.begin_leaving()

    signals.worker_shutting_down.connect(leave)
    janitor.start()
    sender.start()
    log.info("worker starting", worker=name, concurrency=settings.concurrency, version=VERSION)
    try:
        worker = app.Worker(
            hostname=name,
            pool="prefork",
            concurrency=settings.concurrency + 1,
            quiet=True,
            without_gossip=True,
            without_mingle=True,
            without_heartbeat=True,
        )
        worker.start()
    finally:
        sender.stop()
        janitor.stop()
    return worker.exitcode or 0
