import logging

import pytest
from hypothesis import settings

from ranksync.client import follow
from tests.store.redis.servers import redis_cluster_port, redis_port
from tests.support import Daemon

__all__ = ["redis_cluster_port", "redis_port"]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _log_everything(caplog):
    caplog.set_level(logging.INFO, "ranksync")


@pytest.fixture
def quick_retries(monkeypatch):
    monkeypatch.setattr(follow, "retry_delay", lambda failures: 0.02)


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
