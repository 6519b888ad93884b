import io
import os
import shutil
import socket
import subprocess
import time
import zipfile
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import NoReturn

import pytest

pytest.register_assert_rewrite("tests.release.peers")

from tests.release.peers import DEADLINE, RELEASE, REPOSITORY, TODAY, Pair, Peer  # noqa: E402


def unavailable(reason: str) -> NoReturn:
    """Skip, except in CI, where a skip would pass for proof of compatibility."""
    if os.environ.get("CI"):
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def release_tree(tmp_path_factory: pytest.TempPathFactory) -> Path:
    if shutil.which("git") is None:
        unavailable("the release is taken from git history, and git is not installed")
    command = ["git", "-C", str(REPOSITORY), "archive", "--format=zip", RELEASE, "ranksync"]
    archive = subprocess.run(command, capture_output=True)
    if archive.returncode:
        unavailable(f"the release is taken from git history, and this is no clone with the commit {RELEASE}")
    tree = tmp_path_factory.mktemp("release").resolve()
    zipfile.ZipFile(io.BytesIO(archive.stdout)).extractall(tree)
    return tree


@pytest.fixture(scope="session")
def today_process() -> Iterator[Peer]:
    with closing(Peer(TODAY)) as peer:
        yield peer


@pytest.fixture(scope="session")
def released_process(release_tree: Path) -> Iterator[Peer]:
    with closing(Peer(release_tree, probes=True)) as peer:
        yield peer


def lend(peer: Peer) -> Iterator[Peer]:
    assert Path(peer("origin")).parents[1] == peer.tree, "an installed ranksync hides the one to be tested"
    yield peer
    peer.reset()


@pytest.fixture
def today(today_process: Peer) -> Iterator[Peer]:
    yield from lend(today_process)


@pytest.fixture
def released(released_process: Peer) -> Iterator[Peer]:
    yield from lend(released_process)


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
