"""Peers that are slow, broken or something else: each ends only its own connection."""

import asyncio
import random
import threading

import pytest

from ranksync import LimitError, Limits, ProtocolError, RefusedError, pull, serve
from ranksync.client import session as client_session
from ranksync.protocol.paper.dispatch import MAX_SCATTERED
from ranksync.server import session, workers
from ranksync.wire import control
from ranksync.wire.frames import Decoder, Frame
from ranksync.wire.hello import Flag, Hello, encode_hello
from ranksync.wire.notices import decode_notice
from ranksync.wire.wire_constants import MAGIC
from tests.support import (
    ANY_PORT,
    DEADLINE,
    Relay,
    edited,
    events,
    listening,
    made_up,
    port_of,
    spoken,
    until,
)

pytestmark = pytest.mark.usefixtures("remembered_codes", "skipping_clock")

NEW = made_up(100)
OLD = edited(NEW)
STALE = Hello(len(OLD), bytes(16))


async def refusal_of(server, data):
    """Send raw bytes, and raise the refusal that comes back."""
    reader, writer = await asyncio.open_connection("127.0.0.1", port_of(server.address))
    writer.write(data)
    decoder = Decoder(data_limit=1 << 20, control_limit=1 << 20)
    try:
        async with asyncio.timeout(DEADLINE):
            while answer := await reader.read(1 << 16):
                for frame in decoder.feed(answer):
                    if frame.control and frame.payload and frame != control.KEEP_ALIVE:
                        decode_notice(frame)
    finally:
        writer.close()


def delayed(monkeypatch, module, name, wait):
    """Make an end's coroutine call `wait` before it starts, as if it were computing."""
    real = getattr(module, name)

    def slow(link, side, **options):
        wait(side.document.ranking)
        return (yield from real(link, side, **options))

    monkeypatch.setattr(module, name, slow)


@pytest.mark.parametrize(
    ("data", "error", "words"),
    [
        (b"GET / HTTP/1.1\r\n\r\n", ProtocolError, "does not speak ranksync"),
        (MAGIC + Frame(bytes(2000), control=True).header(), ProtocolError, "control message of 2,000"),
        (MAGIC + Frame(bytes(2000)).header(), ProtocolError, "before its hello"),
        (spoken(control.pack(2)), RefusedError, "version 2"),
        (spoken(encode_hello(STALE._replace(length=1 << 40))), LimitError, "the limit is 50,000,000"),
        (spoken(encode_hello(STALE._replace(kind=99))), RefusedError, "format"),
        (spoken(encode_hello(STALE._replace(protocol=99))), RefusedError, "protocol"),
        (spoken(encode_hello(STALE), encode_hello(STALE)), ProtocolError, "unexpected"),
        (spoken(*[control.KEEP_ALIVE] * 1000), ProtocolError, "floods"),
        (spoken(encode_hello(STALE), *[Frame(b"")] * 1000), ProtocolError, "out of turn"),
    ],
)
async def test_bad_client_is_told_why(data, error, words):
    async with serve({"top": NEW}, ANY_PORT) as server:
        with pytest.raises(error, match=words):
            await refusal_of(server, data)
        assert (await pull(server.address, OLD)).items == NEW


async def test_random_hellos_and_frames_raise_only_the_protocols_errors(caplog):
    rng = random.Random(0)

    async def babble(server):
        hello = Hello(
            rng.randrange(200), rng.randbytes(16), flags=rng.randrange(16), protocol=rng.randrange(7)
        )
        reader, writer = await asyncio.open_connection("127.0.0.1", port_of(server.address))
        writer.write(spoken(encode_hello(hello)))
        for _ in range(6):
            if not await reader.read(1 << 16):
                break
            writer.write(spoken(Frame(rng.randbytes(rng.randrange(4)), control=rng.random() < 0.2))[1:])
        writer.close()

    async with serve({"top": NEW}, ANY_PORT, limits=Limits(timeout=0.3)) as server:
        await asyncio.gather(*(babble(server) for _ in range(150)), return_exceptions=True)
        await until(lambda: len(events(caplog, "failed")) > 100)
    assert [each for each in events(caplog, "failed") if each["cause"] == "internal"] == []


@pytest.mark.parametrize("data", [b"", MAGIC, spoken(encode_hello(STALE))[:-1]])
async def test_hello_must_be_quick(caplog, data):
    async with serve({"top": NEW}, ANY_PORT, limits=Limits(hello_seconds=0.1)) as server:
        _, writer = await asyncio.open_connection("127.0.0.1", port_of(server.address))
        writer.write(data)
        (failure,) = await until(lambda: events(caplog, "failed"))
        writer.close()
    assert "no hello within 0.1 s" in failure["reason"]


async def test_port_probe_is_no_failure(caplog):
    async with serve({"top": NEW}, ANY_PORT) as server:
        _, writer = await asyncio.open_connection("127.0.0.1", port_of(server.address))
        writer.close()
        await pull(server.address)
    assert not events(caplog, "failed")


@pytest.mark.parametrize("flags", [0, Flag.FOLLOW])
async def test_silent_client_is_dropped(caplog, flags):
    async with serve({"top": NEW}, ANY_PORT, limits=Limits(timeout=0.2)) as server:
        _, writer = await asyncio.open_connection("127.0.0.1", port_of(server.address))
        writer.write(spoken(encode_hello(STALE._replace(flags=int(flags)))))
        (failure,) = await until(lambda: events(caplog, "failed"))
        writer.close()
    assert "nothing came from the peer for 0.2 s" in failure["reason"]


@pytest.mark.parametrize(("module", "name"), [(session, "transmitter"), (client_session, "receiver")])
async def test_end_that_computes_for_longer_than_the_time_out_is_not_taken_for_dead(
    monkeypatch, skipping_clock, module, name
):
    loop = asyncio.get_running_loop()
    delayed(monkeypatch, module, name, lambda ranking: skipping_clock.sleep_in_thread(loop, 3.0))
    limits = Limits(timeout=1.0)
    async with serve({"top": NEW}, ANY_PORT, limits=limits) as server:
        assert (await pull(server.address, OLD, limits=limits)).items == NEW


async def test_frame_that_takes_longer_than_the_time_out_is_progress(skipping_clock):
    limits = Limits(timeout=1.0)
    async with (
        serve({"top": NEW}, ANY_PORT, limits=limits) as server,
        Relay(server.address, pace=0.0025) as relay,
    ):
        began = skipping_clock.time()
        report = await pull(relay.address, limits=limits)
        assert skipping_clock.time() - began > limits.timeout
    assert report.items == NEW


async def test_keep_alives_do_not_hold_an_exchange_for_ever():
    async def stall(reader, writer):
        writer.write(MAGIC)
        for _ in range(DEADLINE * 5):
            writer.write(spoken(control.KEEP_ALIVE)[1:])
            await asyncio.sleep(0.2)

    async with listening(stall) as address:
        with pytest.raises(LimitError, match="over one answer"):
            await pull(address, limits=Limits(timeout=1.0, work_seconds=0.1))


@pytest.mark.parametrize(
    ("limits", "words"),
    [
        (Limits(rounds=1), "more than 1 round"),
        (Limits(work_seconds=1e-9, hello_seconds=DEADLINE), "s of work"),
        (Limits(frame_bytes=1), "a frame has"),
    ],
)
@pytest.mark.parametrize("end", ["server", "client"])
async def test_limits_on_an_exchange(limits, words, end):
    numbers = [b"%d" % number for number in random.Random(0).sample(range(500), 500)]
    copy = [number for index, number in enumerate(numbers) if index % 25]
    at_server, at_client = (limits, Limits()) if end == "server" else (Limits(), limits)
    async with serve({"top": numbers}, ANY_PORT, limits=at_server) as server:
        with pytest.raises(LimitError, match=words):
            await pull(server.address, copy, protocol="limited-feedback", limits=at_client)


async def test_default_rounds_let_limited_feedback_restore_its_longest_block():
    """Each item of the block takes a round, so a block of a twentieth stands for it."""
    block, limits = MAX_SCATTERED // 20, Limits(rounds=Limits().rounds // 20)
    numbers = [b"%d" % number for number in range(10 * block)]
    copy = numbers[: 3 * block] + numbers[4 * block :]
    async with serve({"top": numbers}, ANY_PORT, limits=limits) as server:
        report = await pull(server.address, copy, protocol="limited-feedback", strict=True, limits=limits)
    assert report.items == numbers
    assert report.round_trips >= block


@pytest.mark.parametrize("limits", [Limits(items=99), Limits(item_bytes=5), Limits(ranking_bytes=500)])
async def test_limits_on_a_ranking(limits):
    async with serve({"top": NEW}, ANY_PORT) as server:
        with pytest.raises(LimitError):
            await pull(server.address, limits=limits)
    with pytest.raises(LimitError):
        async with serve({"top": NEW}, ANY_PORT, limits=limits):
            pass


async def test_small_ranking_is_served_while_large_ones_take_every_worker(monkeypatch):
    large, busy, release = made_up(300, seed=5), [], threading.Event()
    monkeypatch.setattr(workers, "_LARGE", len(large))
    delayed(
        monkeypatch,
        session,
        "transmitter",
        lambda r: len(r) < 300 or busy.append(r) or release.wait(DEADLINE),
    )
    async with serve({"small": NEW, "large": large}, ANY_PORT) as server:
        heavy = asyncio.gather(*(pull(f"{server.address}/large", large[cut:]) for cut in range(1, 11)))
        await until(lambda: len(busy) >= 2)
        assert (await pull(f"{server.address}/small", OLD)).items == NEW
        assert not heavy.done()
        release.set()
        assert all(report.items == large for report in await heavy)


async def test_fault_in_the_server_ends_one_connection_and_is_not_shown_to_the_client(monkeypatch, caplog):
    async with serve({"top": NEW}, ANY_PORT) as server:
        with monkeypatch.context() as patch:
            delayed(patch, session, "transmitter", lambda ranking: 1 / 0)
            with pytest.raises(RefusedError, match=r"internal error$"):
                await pull(server.address, OLD)
        assert (await pull(server.address, OLD[1:])).items == NEW
    assert "ZeroDivisionError" in events(caplog, "failed")[0]["reason"]
