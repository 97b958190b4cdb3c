"""Celery on Redis. The broker carries only ids, so losing it, or a message twice, costs nothing but time."""

import logging
import socket
from datetime import timedelta
from functools import cache

import billiard
import redis
from celery import Celery, signals
from kombu.exceptions import OperationalError

from app import clock, logs
from app.errors import Invalid
from app.jobs import queue
from app.settings import Settings
from app.storage.database import Database
from workers.broker import CURE, explained, read_broker
from workers.embedded import EmbeddedRunner
from workers.execution import execute

log = logging.getLogger(__name__)
_RUN_JOB = "remnant.run_job"
_RESEND_AFTER = timedelta(seconds=5)
_TASK_PRIORITY = 9  # The lowest on Redis, so that a short job does not queue behind a long one's tasks.
_TIMEOUTS = {"socket_timeout": 3, "socket_connect_timeout": 3}  # Publishing to a frozen Redis would block for good.


def make_celery(settings: Settings, children: EmbeddedRunner | None = None) -> Celery:
    broker = read_broker(settings.broker_url or "")
    celery = Celery("remnant", broker=broker.url or None, set_as_current=False)
    celery.conf.update(
        broker_use_ssl=broker.tls,
        task_default_queue=settings.broker_queue,
        task_ignore_result=True,
        task_publish_retry=False,
        # A busy worker then holds back no job that an idle one could take.
        task_acks_late=True,
        worker_prefetch_multiplier=1,
        worker_cancel_long_running_tasks_on_connection_loss=False,
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_channel_error_retry=True,
        broker_transport_options=_TIMEOUTS | {"socket_keepalive": True},
        control_exchange=settings.broker_queue,
    )
    database = cache(lambda: Database(settings.database_url))  # Opened in each child, after the fork.

    def run_job(job_id: str) -> None:
        if children is None:
            execute(database(), settings, job_id)
        else:
            children.run(job_id)

    celery.task(run_job, name=_RUN_JOB, shared=False)
    return celery


def _node_name() -> str:
    return f"remnant@{socket.gethostname()}"


def _client(settings: Settings) -> redis.Redis:
    broker = read_broker(settings.broker_url or "")
    return redis.Redis.from_url(broker.url, retry=None, **_TIMEOUTS, **broker.tls)


def _check_certificate(settings: Settings) -> None:
    """A worker waits for a broker that is down, but no wait cures a certificate."""
    try:
        with _client(settings) as client:
            client.ping()
    except redis.RedisError as error:
        if CURE in explained(error):
            raise Invalid(explained(error)) from None


def run_worker(settings: Settings) -> None:
    _check_certificate(settings)
    signals.setup_logging.connect(lambda **_: logs.configure(settings.log_level), weak=False)
    options = [f"--concurrency={settings.job_slots}", f"--hostname={_node_name()}"]
    children = None
    if billiard.get_start_method() != "fork":  # As on Windows, where Celery's spawned children run no task.
        children = EmbeddedRunner(Database(settings.database_url), settings)
        options.append("--pool=threads")
    make_celery(settings, children).worker_main(
        ["--quiet", "worker", *options, "--without-mingle", "--without-gossip", "--without-heartbeat"]
    )


def worker_answers(settings: Settings) -> bool:
    """Whether a worker on this host is connected to the broker."""
    celery = make_celery(settings)
    try:
        with celery.connection_for_write() as connection:
            connection.ensure_connection(max_retries=0)
            return bool(celery.control.ping([_node_name()], timeout=3, connection=connection))
    except (OperationalError, redis.RedisError):
        return False


class BrokerDispatcher:
    """Sends queued jobs and tasks to the broker, off the path of any request, and again if the broker loses them."""

    def __init__(self, db: Database, settings: Settings) -> None:
        self.db = db
        self.celery = make_celery(settings)
        self.queue_name = settings.broker_queue
        self.redis = _client(settings)
        self.was_down = False

    def is_up(self) -> bool:
        try:
            return bool(self.redis.ping())
        except redis.RedisError:
            return False

    def dispatch(self) -> None:
        waiting = [*queue.waiting(self.db), *queue.waiting(self.db, tasks=True)]
        unsent = [job for job in waiting if job.sent_at is None]
        overdue = [job for job in waiting if job.sent_at and job.sent_at < clock.now() - _RESEND_AFTER]
        if not unsent and not overdue:
            return
        sent = []
        try:
            with self.celery.connection_for_write() as connection:
                connection.ensure_connection(max_retries=0)
                # While the broker holds messages, these jobs may be among them. Once it holds none, they were lost.
                is_empty = not connection.default_channel.queue_declare(self.queue_name).message_count
                for job in [*overdue, *unsent] if is_empty else unsent:
                    priority = _TASK_PRIORITY if job.task_of else 0
                    self.celery.send_task(_RUN_JOB, [job.id], connection=connection, priority=priority)
                    sent.append(job.id)
            self.was_down = False
        except (OperationalError, redis.RedisError, OSError) as error:
            if not self.was_down:
                log.warning("broker unavailable; jobs wait in the database: %s", explained(error))
            self.was_down = True
        if sent:
            queue.mark_sent(self.db, sent)

    def stop(self) -> None:
        self.redis.close()
        self.celery.close()
