"""What Prometheus can learn about the service."""

from collections.abc import Iterator

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    Metric,
    ProcessCollector,
    generate_latest,
)
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from service.solvers import Solvers
from workers.store import QueueStatus

_BUCKETS = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30)
_METHODS = {"GET", "HEAD", "POST", "DELETE", "OPTIONS"}


class Metrics:
    """This process's requests, and the queue that all processes share."""

    def __init__(self, solvers: Solvers) -> None:
        self._registry = CollectorRegistry()
        ProcessCollector(registry=self._registry)
        for name, meaning, read in [
            ("equishift_busy_solvers", "Requests that are being computed.", lambda: solvers.running),
            ("equishift_waiting_requests", "Requests that wait for a solver.", lambda: solvers.waiting),
        ]:
            Gauge(name, meaning, registry=self._registry).set_function(read)
        self._requests = Counter(
            "equishift_requests", "Requests answered.", ["method", "route", "status"], registry=self._registry
        )
        self._seconds = Histogram(
            "equishift_request_seconds",
            "Time to answer.",
            ["route"],
            registry=self._registry,
            buckets=_BUCKETS,
        )

    def observe(self, method: str, route: str, status: int, seconds: float) -> None:
        """Count a request. `route` is its template, so that users cannot make up new labels."""
        self._requests.labels(method if method in _METHODS else "other", route, status).inc()
        self._seconds.labels(route).observe(seconds)

    def exposition(self, queue: QueueStatus | None) -> bytes:
        """Return the text that Prometheus scrapes. `queue` is `None` while Redis is out of reach."""
        return generate_latest(self._registry) + generate_latest(_QueueCollector(queue))


class _QueueCollector(Collector):
    def __init__(self, queue: QueueStatus | None) -> None:
        self.queue = queue

    def collect(self) -> Iterator[Metric]:
        queue = self.queue
        yield GaugeMetricFamily("equishift_queue_up", "Whether Redis takes jobs.", queue is not None)
        if queue is None:
            return
        yield GaugeMetricFamily("equishift_workers", "Live workers.", queue.workers)
        yield GaugeMetricFamily("equishift_busy_workers", "Workers with a task in hand.", queue.busy_workers)
        yield GaugeMetricFamily("equishift_unfinished_jobs", "Jobs queued or running.", queue.unfinished_jobs)
        yield GaugeMetricFamily(
            "equishift_waiting_steps", "Tasks that wait for a worker.", queue.waiting_steps
        )
        if queue.store_bytes is not None:
            yield GaugeMetricFamily("equishift_store_bytes", "Memory that Redis uses.", queue.store_bytes)
        events = CounterMetricFamily("equishift_queue_events", "Jobs and shards so far.", labels=["event"])
        for event, total in queue.counts.items():
            events.add_metric([event], total)
        yield events
