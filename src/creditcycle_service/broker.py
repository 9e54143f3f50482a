"""Celery on Redis. A message holds only a job's id, so losing or doubling one does no harm."""

import queue
import threading
from collections.abc import Iterable

import redis
import structlog
from celery import Celery
from kombu.exceptions import KombuError

from creditcycle_service import redis_address
from creditcycle_service.settings import Settings
from creditcycle_service.store import database

TASK = "creditcycle.run"
_TIMEOUT = 2

log = structlog.get_logger()


def key_prefix(settings: Settings) -> str:
    """Installations that share a Redis keep apart by the names of their databases."""
    return f"creditcycle:{database.parameters(settings.database).get('dbname')}:"


def celery_app(settings: Settings) -> Celery:
    address = redis_address.read(settings.broker, _TIMEOUT)
    app = Celery("creditcycle", broker=address.url, fixups=[])
    app.conf.update(
        broker_use_ssl=address.tls or None,
        broker_transport_options={
            **address.sentinel,
            "global_keyprefix": key_prefix(settings),
            "socket_connect_timeout": _TIMEOUT,
            "socket_timeout": 5 * _TIMEOUT,
        },
        broker_connection_max_retries=None,
        broker_connection_retry_on_startup=True,
        task_default_queue="jobs",
        task_ignore_result=True,
        task_publish_retry=False,
    )
    return app


def redis_client(settings: Settings) -> redis.Redis:
    return redis_address.read(settings.broker, _TIMEOUT).client(_TIMEOUT)


class Broker:
    """Sends from a thread of its own, so that a broker that is down holds up no caller."""

    def __init__(self, settings: Settings) -> None:
        self._app = celery_app(settings)
        self._redis = redis_client(settings)
        self._was_up = True
        self._outbox: queue.Queue[str] = queue.Queue(maxsize=1000)
        threading.Thread(target=self._deliver, name="broker", daemon=True).start()

    def send(self, job_ids: Iterable[str]) -> None:
        """What cannot be sent now is sent by a later sweep."""
        for job_id in job_ids:
            try:
                self._outbox.put_nowait(job_id)
            except queue.Full:
                return

    def is_up(self) -> bool:
        try:
            self._redis.ping()
        except (redis.RedisError, OSError) as error:
            if self._was_up:
                log.error("broker unreachable", error=str(error))
            self._was_up = False
            return False
        self._was_up = True
        return True

    def _deliver(self) -> None:
        while True:
            job_id = self._outbox.get()
            try:
                self._app.send_task(TASK, args=[job_id])
            except (KombuError, redis.RedisError, OSError) as error:
                log.warning("broker unreachable", job_id=job_id, error=str(error))
