"""Whatever breaks, and wherever, the copy is the old one or the new one, whole."""

import asyncio
import random
import resource
import signal
import socket
import subprocess

import pytest

from ranksync import Limits, RanksyncError, pull, serve
from ranksync.protocol import names
from ranksync.wire.hello import Hello, encode_hello
from ranksync.wire.wire_constants import MAGIC
from tests.shortcuts import give_up_searches_early
from tests.support import (
    ANY_PORT,
    DEADLINE,
    Relay,
    command,
    edited,
    events,
    holds,
    lines,
    made_up,
    port_of,
    put,
    until,
    wait_until,
)

pytestmark = pytest.mark.usefixtures("remembered_codes", "remembered_searches")

NEW = made_up(2000)
OLD = edited(NEW)
POINTS = 14


@pytest.mark.parametrize("fault", ["cut", "flip"])
@pytest.mark.parametrize("direction", ["forward", "feedback"])
@pytest.mark.parametrize("history", [False, True])
@pytest.mark.usefixtures("short_lanes", "skipping_clock")
async def test_damaged_link(tmp_path, caplog, monkeypatch, fault, direction, history):
    monkeypatch.setattr("secrets.randbits", lambda bits: 7)
    give_up_searches_early(monkeypatch)
    limits, rng = Limits(timeout=2.0), random.Random(0)

    async def attempt(at, bit):
        def tamper(forward, offset, byte):
            if forward != (direction == "forward") or offset != at:
                return byte
            return None if fault == "cut" else byte ^ bit

        copy = put(tmp_path / f"copy-{at}.txt", OLD)
        async with Relay(server.address, tamper) as relay, asyncio.timeout(DEADLINE):
            try:
                await pull(relay.address, copy, limits=limits)
            except RanksyncError:
                assert holds(copy, OLD)
                return False
        assert holds(copy, NEW)
        return True

    async with serve({"top": OLD if history else NEW}, ANY_PORT) as server:
        await server.update("top", NEW)
        async with Relay(server.address) as clean:
            report = await pull(clean.address, put(tmp_path / "copy.txt", OLD), limits=limits)
            await clean.settled()
        assert report.protocol == (names.DELTA if history else names.RECONCILE)
        size = len(getattr(clean, direction))
        points = {*range(4), size - 1, *rng.sample(range(size), min(POINTS, size))}
        succeeded = await asyncio.gather(*(attempt(at, 1 << rng.randrange(8)) for at in points))
    assert not all(succeeded)
    assert [each for each in events(caplog, "failed") if each["cause"] == "internal"] == []


@pytest.mark.parametrize("victim", ["server", "client"])
async def test_kill_9_during_an_exchange(tmp_path, daemon, spawn, victim):
    source, copy = put(tmp_path / "top.txt", NEW), put(tmp_path / "copy.txt", NEW[:500])
    server = None
    for at in (1, 5000):
        if server is None or server.process.poll() is not None:
            server = daemon("serve", source, "--listen", ANY_PORT)
        async with Relay(server.address) as relay:
            client = spawn("pull", relay.address, copy, stderr=subprocess.PIPE, text=True)
            doomed = server.process if victim == "server" else client

            def kill(forward, offset, byte, at=at, doomed=doomed):
                if forward and offset >= at:
                    doomed.kill()
                    doomed.wait()
                    return None
                return byte

            relay.tamper = kill
            _, said = await asyncio.to_thread(client.communicate, timeout=DEADLINE)
        assert (client.returncode, said.count("\n")) == (
            (4, 1) if victim == "server" else (-signal.SIGKILL, 0)
        )
        assert holds(copy, NEW[:500])
    if victim == "client":
        assert (await pull(server.address, copy)).items == NEW


async def test_kill_9_while_the_copy_is_written(tmp_path, spawn):
    large, folder = made_up(100_000), tmp_path / "copies"
    folder.mkdir()
    copy = put(folder / "copy.txt", large[1:])
    async with serve({"top": large[1:]}, ANY_PORT) as server:
        await server.update("top", large)
        client = spawn("pull", server.address, copy, stdout=subprocess.DEVNULL)

        def kill_on_sight_of_a_draft():
            while client.poll() is None and len(list(folder.iterdir())) == 1:
                pass
            client.kill()
            client.wait()

        await asyncio.to_thread(kill_on_sight_of_a_draft)
        assert copy.read_bytes() in (lines(large[1:]), lines(large))
        await pull(server.address, copy)
    assert holds(copy, large)
    assert list(folder.iterdir()) == [copy]


@pytest.mark.parametrize("room", [0, 10_000, len(lines(NEW)) - 1])
async def test_write_that_fails_part_way(tmp_path, room):
    copy = put(tmp_path / "copy.txt", OLD)
    async with serve({"top": NEW}, ANY_PORT) as server:
        done = await asyncio.to_thread(
            command,
            "pull",
            server.address,
            copy,
            env={"PYTHONDONTWRITEBYTECODE": "1"},
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
        )
    assert (done.returncode, done.stderr.count("\n")) == (3, 1)
    assert "cannot write" in done.stderr
    assert holds(copy, OLD)
    assert list(tmp_path.iterdir()) == [copy]


def test_follower_outlives_a_killed_server_and_sigterm_ends_both(tmp_path, daemon):
    source, copy = put(tmp_path / "top.txt", OLD), tmp_path / "copy.txt"
    server = daemon("serve", source, "--listen", ANY_PORT)
    follower = daemon("follow", server.address, copy)
    follower.wait_for("sync")
    server.kill()
    server = daemon("serve", put(source, NEW), "--listen", server.address)
    wait_until(lambda: holds(copy, NEW))

    with socket.create_connection(("127.0.0.1", port_of(server.address)), DEADLINE) as stalled:
        hello = encode_hello(Hello(len(OLD), bytes(16)))
        stalled.sendall(MAGIC + hello.header() + hello.payload)
        assert stalled.recv(1) == MAGIC
        assert server.terminate() == 0
    assert follower.terminate() == 0
    assert server.events("stopping")
    assert not server.events("other") + follower.events("other")


@pytest.mark.parametrize(("verb", "status"), [("follow", 0), ("pull", 128 + signal.SIGTERM)])
async def test_sigterm_in_the_middle_of_a_clients_exchange(tmp_path, spawn, verb, status):
    copy = put(tmp_path / "copy.txt", NEW[:500])
    async with serve({"top": NEW}, ANY_PORT) as server, Relay(server.address, pace=0.002) as relay:
        client = spawn(verb, relay.address, copy, stderr=subprocess.PIPE, text=True)
        await until(lambda: relay.forward)
        client.terminate()
        _, said = await asyncio.to_thread(client.communicate, timeout=DEADLINE)
    assert (client.returncode, said) == (status, "")
    assert holds(copy, NEW[:500])
