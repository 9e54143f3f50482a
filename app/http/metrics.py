"""Prometheus metrics. None of them names a workspace, a key or a model."""

from collections.abc import Iterator

from prometheus_client import CollectorRegistry, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector
from sqlalchemy import func, select

from creditcycle_service.store import workers
from creditcycle_service.store.database import UNAVAILABLE, Sessions
from creditcycle_service.store.tables import DeliveryRow, JobRow


class Metrics:
    def __init__(self, sessions: Sessions) -> None:
        self._registry = CollectorRegistry()
        self._requests = Histogram(
            "creditcycle_request_seconds",
            "Time to answer, in this API process.",
            ["operation", "status"],
            buckets=(0.002, 0.01, 0.05, 0.25, 1, 5, 30),
            registry=self._registry,
        )
        ProcessCollector(registry=self._registry)
        self._registry.register(_Installation(sessions))

    def observe(self, operation: str, status: int, seconds: float) -> None:
        self._requests.labels(operation, status).observe(seconds)

    def render(self) -> bytes:
        return generate_latest(self._registry)


class _Installation(Collector):
    """Read from Postgres at each scrape, so any API process reports on all the workers."""

    def __init__(self, sessions: Sessions) -> None:
        self._sessions = sessions

    def collect(self) -> Iterator[GaugeMetricFamily]:
        try:
            gauges = self._read()
        except UNAVAILABLE:
            gauges = []
        yield GaugeMetricFamily("creditcycle_database_up", "1 if it answers.", int(bool(gauges)))
        yield from gauges

    def _read(self) -> list[GaugeMetricFamily]:
        labels = ["kind", "state"]
        jobs = GaugeMetricFamily("creditcycle_jobs", "Jobs within retention.", labels=labels)
        seconds = GaugeMetricFamily(
            "creditcycle_job_seconds", "Their total time from start to end.", labels=labels
        )
        crashes = GaugeMetricFamily(
            "creditcycle_job_crashes", "How often their processes died.", labels=labels
        )
        totals = select(
            JobRow.kind,
            JobRow.state,
            func.count(),
            func.extract("epoch", func.sum(JobRow.finished_at - JobRow.started_at)),
            func.sum(JobRow.crashes),
        ).filter_by(parent=None)
        oldest = select(
            func.extract("epoch", func.clock_timestamp() - func.min(JobRow.created_at))
        ).where(JobRow.finished_at.is_(None), JobRow.state == "queued")
        undelivered = select(func.count()).where(DeliveryRow.due_at.is_not(None))
        with self._sessions() as db:
            pending = db.execute(undelivered).scalar_one()
            for kind, state, *figures in db.execute(totals.group_by(JobRow.kind, JobRow.state)):
                for gauge, figure in zip((jobs, seconds, crashes), figures, strict=True):
                    gauge.add_metric([kind, state], float(figure or 0))
            waited, ready = float(db.scalar(oldest) or 0), len(workers.ready(db))
        return [
            jobs,
            seconds,
            crashes,
            GaugeMetricFamily("creditcycle_queue_age_seconds", "Oldest queued job's age.", waited),
            GaugeMetricFamily("creditcycle_workers", "Workers that take jobs.", ready),
            GaugeMetricFamily("creditcycle_deliveries_pending", "Events for webhooks.", pending),
        ]
