import logging
import socketserver
import subprocess

import pytest
from hypothesis import settings

from ranksync.client import retries
from ranksync.store.file import watch
from tests.clock import skipping_clock
from tests.shortcuts import remembered_codes, remembered_searches, short_lanes
from tests.store.redis.servers import redis_cluster_port, redis_port
from tests.support import RANKSYNC, Daemon, dying_with_us

__all__ = [
    "redis_cluster_port",
    "redis_port",
    "remembered_codes",
    "remembered_searches",
    "short_lanes",
    "skipping_clock",
]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _log_everything(caplog):
    caplog.set_level(logging.INFO, "ranksync")


@pytest.fixture(autouse=True)
def _stop_http_servers_at_once(monkeypatch):
    """The server of the metrics would otherwise look only twice a second whether it should stop."""
    monkeypatch.setattr(socketserver.BaseServer.serve_forever, "__defaults__", (0.01,))


@pytest.fixture(autouse=True)
def _sources_have_settled_at_the_start(monkeypatch):
    """Tests serve files that they have only just written, and each would wait for its writer to finish."""
    monkeypatch.setattr(watch, "age_of", lambda stamp: watch.SETTLE)


@pytest.fixture
def quick_retries(monkeypatch):
    monkeypatch.setattr(retries, "retry_delay", lambda failures: 0.02)


@pytest.fixture
def daemon(tmp_path):
    """Starts daemons, and kills those that are left."""
    started = []

    def start(*arguments, **settings):
        started.append(Daemon(tmp_path / f"daemon-{len(started)}.log", *arguments, **settings))
        return started[-1]

    yield start
    for each in started:
        each.kill()


@pytest.fixture
def spawn():
    """Starts ranksync without waiting for it, and kills the processes that are left."""
    started = []

    def start(*arguments, **settings):
        started.append(subprocess.Popen(dying_with_us([*RANKSYNC, *arguments]), **settings))
        return started[-1]

    yield start
    for process in started:
        with process:
            process.kill()
