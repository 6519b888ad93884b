"""Prometheus metrics for either daemon. With no address it records nothing and imports nothing."""

import time
from collections.abc import Callable
from typing import Self

from ranksync import logs
from ranksync.errors import CAUSES, NetworkError, cause
from ranksync.wire.meter import Meter
from ranksync.wire.transport.address import parse_address
from ranksync.wire.transport.tls import reason


class Metrics:
    def __init__(self, address: str | None) -> None:
        self._address = None if address is None else parse_address(address)
        if self._address is None:
            return
        from prometheus_client import CollectorRegistry, Counter, Gauge

        self._registry = registry = CollectorRegistry()
        self._gauges: dict[str, Gauge] = {}
        self._by_ranking: list[Gauge] = []

        def counter(name: str, text: str, *labels: str) -> Counter:
            return Counter(f"ranksync_{name}", text, labels, registry=registry)

        flow = ("ranking", "protocol", "direction")
        self._bytes = counter("bytes", "Payload bytes, before any TLS", *flow)
        self._bits = counter("bits", "Bits in the protocols' own fields", *flow)
        self._exchanges = counter("exchanges", "Finished exchanges", "ranking", "protocol")
        self._failures = counter("failures", "Failed connections, exchanges, reads and writes", "cause")
        for word in CAUSES.values():
            self._failures.labels(word)

    def __enter__(self) -> Self:
        if self._address is not None:
            from prometheus_client import start_http_server

            try:
                self._http, _ = start_http_server(self._address.port, self._address.host, self._registry)
            except OSError as error:
                raise NetworkError(f"cannot serve metrics on {self._address}: {reason(error)}") from error
            logs.info("metrics", address=str(self._address._replace(port=self._http.server_port)))
        return self

    def __exit__(self, *exception: object) -> None:
        if self._address is not None:
            self._http.shutdown()
            self._http.server_close()

    def gauge(self, name: str, text: str, read: Callable[[], float], **labels: str) -> None:
        """Publish a value that is read when it is scraped. A later call replaces `read`."""
        if self._address is not None:
            from prometheus_client import Gauge

            if name not in self._gauges:
                self._gauges[name] = Gauge(f"ranksync_{name}", text, list(labels), registry=self._registry)
                self._by_ranking += [self._gauges[name]] * ("ranking" in labels)
            (self._gauges[name].labels(**labels) if labels else self._gauges[name]).set_function(read)

    def forget(self, ranking: str) -> None:
        """Drop the series of a ranking that is gone. Its gauges would keep it in memory."""
        if self._address is not None:
            for metric in (self._bytes, self._bits, self._exchanges, *self._by_ranking):
                metric.remove_by_labels({"ranking": ranking})

    def exchange(self, ranking: str, protocol: str, meter: Meter) -> None:
        if self._address is None:
            return
        self.traffic(ranking, protocol, meter)
        self._exchanges.labels(ranking, protocol).inc()
        ended, text = time.monotonic(), "Time since the last finished exchange"
        self.gauge("last_sync_age_seconds", text, lambda: time.monotonic() - ended, ranking=ranking)

    def traffic(self, ranking: str, protocol: str, meter: Meter) -> None:
        if self._address is not None and meter.total_bytes:
            self._bytes.labels(ranking, protocol, "forward").inc(meter.forward_bytes)
            self._bytes.labels(ranking, protocol, "feedback").inc(meter.feedback_bytes)
            self._bits.labels(ranking, protocol, "forward").inc(meter.forward_bits)
            self._bits.labels(ranking, protocol, "feedback").inc(meter.feedback_bits)

    def failure(self, error: BaseException) -> None:
        if self._address is not None:
            self._failures.labels(cause(error)).inc()
