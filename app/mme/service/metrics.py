"""Prometheus metrics of one process. No label holds an id, so their number is fixed."""

from collections.abc import Mapping
from typing import Final

import numpy as np
from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

from mme.online.answers import Decided
from mme.online.tables.state import Numbers

_SECONDS: Final = (
    0.0001,
    0.00025,
    0.0005,
    0.001,
    0.0025,
    0.005,
    0.01,
    0.025,
    0.05,
    0.1,
    0.25,
    0.5,
    1,
    2.5,
    10,
)


class Metrics:
    """The counters, gauges and histograms, in a registry of their own."""

    def __init__(self) -> None:
        self.registry: Final = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        decisions = self._counter("decisions", "Requests decided, by where they were served from.", "source")
        self._sources = {source: decisions.labels(source) for source in ("local", "neighbour", "origin")}
        cost = self._counter("cost", "Money billed.", "kind")
        self._caching, self._attrition = cost.labels("caching"), cost.labels("attrition")
        self._copies = self._counter("copies_ordered", "Copies ordered.")
        self.hits: Final = self._counter("hits_reported", "Requests that stations served without asking.")
        self._events = {
            "evictions": self._counter("evictions", "Copies dropped to make room on a disk."),
            "releases": self._counter("releases", "Copies that their stations could not hold."),
        }
        self.periods_closed: Final = self._counter("periods_closed", "Periods closed.")
        self.forgotten: Final = self._counter("contents_forgotten", "Cold contents forgotten to free memory.")
        self.conflicts: Final = self._counter("conflicts", "Commits that another replica got ahead of.")
        self.compactions: Final = self._counter("compactions", "Logs that were rewritten as one image.")
        self.refusals: Final = self._counter("refusals", "Calls answered with a problem.", "status")
        self.jobs_ended: Final = self._counter("jobs_ended", "Jobs that ended.", "status")
        self.decision_seconds: Final = self._histogram(
            "decision", "From joining the queue to a durable answer."
        )
        self.commit_seconds: Final = self._histogram("commit", "One write to the store.")
        self.queue_depth: Final = self._gauge("queue_depth", "Calls that are waiting for their answer.")
        self.long_polls: Final = self._gauge("long_polls", "Calls that are waiting for orders or a job.")
        self.jobs: Final = self._gauge("jobs", "Jobs that are queued or running.")
        self.memory: Final = self._gauge("table_bytes", "Memory counted against --max-memory-mb.")
        self.networks_unavailable: Final = self._gauge("networks_unavailable", "Networks damaged or away.")
        self.stations_down: Final = self._gauge("stations_down", "Stations that are down, for any reason.")
        self.stations_drained: Final = self._gauge("stations_drained", "Stations that are drained.")
        self.disk_used: Final = self._gauge(
            "disk_used", "The size of the copies at stations with a capacity."
        )
        self.disk_capacity: Final = self._gauge("disk_capacity", "The sum of those stations' capacities.")
        self.period_age: Final = self._gauge("period_age_seconds", "The age of the oldest open period.")
        self.period_overdue: Final = self._gauge("period_overdue_seconds", "How late the latest renewal is.")
        for status in ("done", "failed", "cancelled"):
            self.jobs_ended.labels(status)

    def count(self, stations: Numbers, decided: Decided) -> None:
        """Count a commit's answers to requests from those stations."""
        local = int(np.count_nonzero(decided.source == stations))
        origin = int(np.count_nonzero(decided.source == len(decided.names) - 1))
        self._sources["local"].inc(local)
        self._sources["origin"].inc(origin)
        self._sources["neighbour"].inc(len(stations) - local - origin)
        self._attrition.inc(float(np.add.reduce(decided.attrition_cost)))
        if decided.purchases:
            self._copies.inc(len(decided.purchases))
            self._caching.inc(sum([cost for _, _, _, cost in decided.purchases]))

    def count_events(self, events: Mapping[str, int]) -> None:
        """Count a commit's `evictions` and `releases`."""
        for name, count in events.items():
            if count:
                self._events[name].inc(count)

    def _counter(self, name: str, summary: str, *labels: str) -> Counter:
        return Counter(f"mme_{name}", summary, labels, registry=self.registry)

    def _histogram(self, name: str, summary: str) -> Histogram:
        return Histogram(f"mme_{name}_seconds", summary, buckets=_SECONDS, registry=self.registry)

    def _gauge(self, name: str, summary: str) -> Gauge:
        return Gauge(f"mme_{name}", summary, registry=self.registry)
