"""Celery on Redis. A message holds only a job's id, so losing or doubling one does no harm."""

import queue
import threading
from collections.abc import Iterable

import redis
import structlog
from celery import Celery
from kombu.exceptions import KombuError
from sqlalchemy import make_url

from creditcycle_service.errors import SetupError
from creditcycle_service.settings import Settings

TASK = "creditcycle.run"
_TIMEOUT = 2

log = structlog.get_logger()


def key_prefix(settings: Settings) -> str:
    """Installations that share a Redis keep apart by the names of their databases."""
    return f"creditcycle:{make_url(settings.database).database}:"


def celery_app(settings: Settings) -> Celery:
    if not settings.broker.startswith(("redis://", "rediss://", "redis+socket://")):
        raise SetupError(
            "CREDITCYCLE_BROKER_URL must begin with redis://, rediss:// or redis+socket://."
        )
    app = Celery("creditcycle", broker=settings.broker, fixups=[])
    app.conf.update(
        broker_transport_options={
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
    url = settings.broker.replace("redis+socket://", "unix://").replace("virtual_host=", "db=")
    return redis.Redis.from_url(
        url, socket_timeout=_TIMEOUT, socket_connect_timeout=_TIMEOUT, retry=None
    )


class Broker:
    """Sends from a thread of its own, so that a broker that is down holds up no caller."""

    def __init__(self, settings: Settings) -> None:
        self._app = celery_app(settings)
        self._redis = redis_client(settings)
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
            return bool(self._redis.ping())
        except (redis.RedisError, OSError):
            return False

    def _deliver(self) -> None:
        while True:
            job_id = self._outbox.get()
            try:
                self._app.send_task(TASK, args=[job_id])
            except (KombuError, redis.RedisError, OSError) as error:
                log.warning("broker unreachable", job_id=job_id, error=str(error))
