"""Metrics for Prometheus."""

import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import get_args

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Histogram,
    Metric,
    ProcessCollector,
)
from prometheus_client.core import GaugeMetricFamily, HistogramMetricFamily
from prometheus_client.multiprocess import MultiProcessCollector
from prometheus_client.registry import Collector
from sqlalchemy import Connection, func, select

from app.advice.answers.schemas import State
from app.advice.queries import fleet_counts
from app.engine.assessment import ACTIONS
from app.jobs.queue import ACTIVE, IS_A_JOB
from app.notices.trouble import trouble
from app.storage.database import OUTAGES, Database
from app.storage.tables import deliveries, emails, jobs

_JOB_SECONDS = (0.1, 1, 10, 60, 300, 1800)


class _Stored(Collector):
    """Figures read from the database at each scrape, so that they cover every server and worker."""

    def __init__(self, db: Database) -> None:
        self.db = db

    def collect(self) -> Iterator[Metric]:
        try:
            with self.db.read() as connection:
                metrics = [*_fleet(connection), *_queues(connection)]
        except OUTAGES:
            metrics = []
        yield GaugeMetricFamily("remnant_database_up", "Whether the database answers", value=bool(metrics))
        yield from metrics


def _fleet(connection: Connection) -> Iterator[Metric]:
    rows = fleet_counts(connection)
    for label, name, values in (
        ("action", "remnant_assets", ACTIONS),
        ("state", "remnant_assets_by_state", get_args(State)),
    ):
        family = GaugeMetricFamily(name, f"Assets by {label}", labels=[label])
        for value in values:
            family.add_metric([value], sum(row.assets for row in rows if getattr(row, label) == value))
        yield family
    yield GaugeMetricFamily(
        "remnant_stale_assets", "Assets whose readings have stopped", sum(row.assets for row in rows if row.stale)
    )
    errors = sum(row.assets for row in rows if row.has_error)
    yield GaugeMetricFamily("remnant_failed_assessments", "Assets whose forecast could not be worked out", errors)


def _queues(connection: Connection) -> Iterator[Metric]:
    active = select(jobs.c.status, func.count()).where(jobs.c.status.in_(ACTIVE), IS_A_JOB).group_by(jobs.c.status)
    counts = {row[0]: row[1] for row in connection.execute(active)}
    yield GaugeMetricFamily("remnant_job_queue_depth", "Jobs waiting for a worker", counts.get("queued", 0))
    yield GaugeMetricFamily("remnant_jobs_running", "Jobs being run", counts.get("running", 0))
    pending = connection.scalar(select(func.count()).where(deliveries.c.next_attempt_at.is_not(None))) or 0
    yield GaugeMetricFamily("remnant_webhook_queue_depth", "Webhook messages not yet delivered", pending)
    unsent = connection.scalar(select(func.count()).where(emails.c.next_attempt_at.is_not(None))) or 0
    yield GaugeMetricFamily("remnant_mail_queue_depth", "E-mails not yet sent", unsent)
    stuck = trouble(connection)
    for name, meaning, count in (
        ("mail_undelivered", "E-mails that have failed to reach a recipient", stuck.emails),
        ("webhook_undelivered", "Webhook messages that have failed to arrive", stuck.deliveries),
        ("webhooks_failing", "Webhooks that have such messages", stuck.failing_webhooks),
        ("webhooks_disabled", "Webhooks whose receiver answered 410", stuck.disabled_webhooks),
    ):
        yield GaugeMetricFamily(f"remnant_{name}", meaning, count)
    within = [func.count().filter(jobs.c.seconds <= bound) for bound in _JOB_SECONDS]
    ended = select(jobs.c.kind, jobs.c.status, func.sum(jobs.c.seconds), *within, func.count()).where(
        jobs.c.seconds.is_not(None)
    )
    family = HistogramMetricFamily("remnant_job_duration_seconds", "How long jobs ran", labels=["kind", "status"])
    for kind, status, total, *buckets in connection.execute(ended.group_by(jobs.c.kind, jobs.c.status)):
        family.add_metric([kind, status], list(zip([*map(str, _JOB_SECONDS), "+Inf"], buckets, strict=True)), total)
    yield family


class _Processes(Collector):
    """The usual `process_*` figures for each process of a server with several, told apart by `pid`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        for pid in (os.getpid(), os.getppid()):
            (folder / f"{pid}.pid").touch()

    def collect(self) -> Iterator[Metric]:
        families: dict[str, Metric] = {}
        for pid in sorted(path.stem for path in self.folder.glob("*.pid")):  # One that has ended gives nothing.
            for own in ProcessCollector(pid=partial(str, pid), registry=None).collect():
                family = families.setdefault(own.name, Metric(own.name, own.documentation, own.type))
                family.samples += [sample._replace(labels={"pid": pid}) for sample in own.samples]
        yield from families.values()


class Metrics:
    def __init__(self, db: Database) -> None:
        self.registry = registry = CollectorRegistry()
        registry.register(_Stored(db))
        folder = os.environ.get("PROMETHEUS_MULTIPROC_DIR")
        if folder:  # This process's own figures are then among the files'.
            MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
            registry.register(_Processes(Path(folder)))
            registry = CollectorRegistry()
        self._requests = Counter("remnant_http_requests", "Requests", ["method", "route", "status"], registry=registry)
        self._seconds = Histogram(
            "remnant_http_request_duration_seconds", "Time to answer", ["method", "route"], registry=registry
        )
        ProcessCollector(registry=registry)

    def observe(self, method: str, route: str, status: int, seconds: float) -> None:
        self._requests.labels(method, route, status).inc()
        self._seconds.labels(method, route).observe(seconds)
