"""What one service counts, in a Prometheus registry of its own. No label holds a device's name: they are unbounded."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector


class Metrics:
    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self.stored = self._counter("messages_stored", "Voltage messages committed, repeats included.")
        self.readings = self._counter("readings_stored", "Values in those messages, nulls included.")
        self.too_old = self._counter("readings_too_old", "Readings that lay before their area's window on arrival.")
        self.refused = self._counter("messages_refused", "Messages not stored, by cause.", "cause")
        self.store_failures = self._counter("store_failures", "Commits of messages that failed.")
        self.jobs = self._counter("jobs", "Runs of an area's job, by result.", "result")
        self.published = self._counter("results_published", "Retained results sent to the broker.")
        self.alerts = self._counter("alerts", "Messages to a destination, by result.", "destination", "result")
        self.connected = Gauge("phasewatch_broker_connected", "1 while subscribed.", registry=self.registry)
        self.backlog = Gauge(
            "phasewatch_broker_backlog", "Messages on their way to the broker.", registry=self.registry
        )
        self.job_seconds = Histogram("phasewatch_job_seconds", "The time of an area's job.", registry=self.registry)

    def _counter(self, name: str, meaning: str, *labels: str) -> Counter:
        return Counter(f"phasewatch_{name}", meaning, labels, registry=self.registry)
