import os
import shutil
import socket
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, suppress
from functools import cache
from pathlib import Path
from typing import NoReturn

import pytest

pytest.register_assert_rewrite("tests.release.peers", "tests.release.tables")

from tests.release.peers import DEADLINE, RELEASES, TODAY, Pair, Peer, extract  # noqa: E402


def unavailable(reason: str) -> NoReturn:
    """Skip, except in CI, where a skip would pass for proof of compatibility."""
    if os.environ.get("CI"):
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason)


@pytest.fixture
def release() -> str:
    """The marks in `peers.py` override this."""
    return "first"


@pytest.fixture(scope="session")
def today_process() -> Iterator[Peer]:
    with closing(Peer(TODAY)) as peer:
        yield peer


@pytest.fixture(scope="session")
def released_process(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Callable[[str], Peer]]:
    """Gives the process of a release, which starts when it is first needed."""

    @cache
    def start(release: str) -> Peer:
        try:
            tree = extract(release, tmp_path_factory.mktemp(release))
        except FileNotFoundError:
            unavailable("a release is taken from git history, and git is not installed")
        except subprocess.CalledProcessError:
            unavailable(f"a release is taken from git history, and this is no clone with {RELEASES[release]}")
        return stack.enter_context(closing(Peer(tree, probes=release)))

    with ExitStack() as stack:
        yield start


def lend(peer: Peer) -> Iterator[Peer]:
    assert Path(peer("origin")).parents[1] == peer.tree, "an installed ranksync hides the one to be tested"
    yield peer
    peer.reset()


@pytest.fixture
def today(today_process: Peer) -> Iterator[Peer]:
    yield from lend(today_process)


@pytest.fixture
def released(released_process: Callable[[str], Peer], release: str) -> Iterator[Peer]:
    yield from lend(released_process(release))


@pytest.fixture(params=["released-server", "released-client"])
def pair(request: pytest.FixtureRequest, released: Peer, today: Peer) -> Pair:
    if request.param == "released-server":
        return Pair(server=released, client=today, released=released)
    return Pair(server=today, client=released, released=released)


@pytest.fixture(scope="session")
def redis_server(tmp_path_factory: pytest.TempPathFactory) -> Iterator[int]:
    """The port of a Redis server on loopback."""
    if shutil.which("redis-server") is None:
        unavailable("redis-server is not installed")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    command = ["redis-server", "--bind", "127.0.0.1", "--port", str(port), "--save", ""]
    with subprocess.Popen(
        command, cwd=tmp_path_factory.mktemp("redis"), stdout=subprocess.DEVNULL
    ) as process:
        try:
            deadline = time.monotonic() + DEADLINE
            while process.poll() is None and time.monotonic() < deadline:
                with suppress(ConnectionError), socket.create_connection(("127.0.0.1", port)):
                    break
                time.sleep(0.02)
            else:
                pytest.fail("redis-server did not start")
            yield port
        finally:
            process.kill()
