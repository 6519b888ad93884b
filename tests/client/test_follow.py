"""Following through the Python interface."""

from contextlib import AsyncExitStack, aclosing

import pytest

from ranksync import InputError, LimitError, Limits, RefusedError, follow, serve
from ranksync.client.retries import retry_delay
from ranksync.client.status import status
from ranksync.protocol import names
from ranksync.store.file.file_store import FileStore
from tests.support import (
    ANY_PORT,
    Relay,
    drained,
    edited,
    events,
    holds,
    made_up,
    next_report,
    put,
    scrape,
    until,
)

pytestmark = pytest.mark.usefixtures("quick_retries", "remembered_codes", "skipping_clock")

FIRST = made_up(300)
SECOND = edited(FIRST)


@pytest.fixture
async def server():
    async with serve({"top": FIRST}, ANY_PORT) as running:
        yield running


async def test_changes_are_pushed_as_deltas_on_one_connection(server, tmp_path, caplog):
    copy = put(tmp_path / "copy.txt", FIRST[5:])
    async with Relay(server.address) as relay:
        async with aclosing(follow(relay.address, copy)) as reports:
            await next_report(reports)
            assert holds(copy, FIRST)
            for seed in range(3):
                await server.update("top", version := edited(FIRST, seed))
                report = await next_report(reports)
                assert (report.protocol, report.round_trips) == (names.DELTA, 1)
                assert holds(copy, version)
        await relay.settled()
    last = [each for each in events(caplog, "sync") if "server" in each][-1]
    assert (last["total_forward_bytes"], last["total_feedback_bytes"]) == (
        len(relay.forward),
        len(relay.feedback),
    )
    assert relay.connections == 1
    await until(lambda: events(caplog, "follower-left"))
    assert not events(caplog, "failed")


async def test_slow_follower_skips_to_the_newest_version(server):
    async with aclosing(follow(server.address)) as reports:
        await next_report(reports)
        for seed in range(20):
            await server.update("top", newest := edited(FIRST, seed))
        assert (await next_report(reports)).items == newest or (await next_report(reports)).items == newest


async def test_constant_change_does_not_starve_a_follower(server):
    async with Relay(server.address, pace=1e-4) as relay, drained(follow(relay.address, FIRST)) as seen:
        for seed in range(20_000):
            await server.update("top", edited(FIRST, seed))
            if len(seen) >= 5:
                break
    assert len(seen) >= 5


async def test_followers_converge_after_a_restart():
    async with AsyncExitStack() as followers:
        async with serve({"top": FIRST}, ANY_PORT) as server:
            seen = [
                await followers.enter_async_context(drained(follow(server.address, FIRST))) for _ in range(12)
            ]
            await until(lambda: all(seen))
            assert (await status(server.address))[0].followers == 12
        async with serve({"top": SECOND}, server.address):
            await until(lambda: all(reports[-1].items == SECOND for reports in seen))


def test_back_off_is_random_from_the_first_retry_and_at_most_30_s():
    first, late = ([retry_delay(failures) for _ in range(200)] for failures in (1, 10_000))
    assert len(set(first)) > 100
    assert 0 < min(first) < max(first) <= 1 < min(late) < max(late) <= 30


async def test_idle_link_carries_tiny_keep_alives_and_a_dead_one_is_noticed(caplog):
    limits = Limits(timeout=1.0)
    async with (
        serve({"top": FIRST}, ANY_PORT, limits=limits) as server,
        Relay(server.address) as relay,
        drained(follow(relay.address, FIRST, limits=limits)) as seen,
    ):
        await until(
            lambda: relay.forward.endswith(b"\x03\x90" * 3) and relay.feedback.endswith(b"\x03\x90" * 3)
        )
        relay.frozen = True
        await until(
            lambda: (
                any("nothing came" in each["reason"] for each in events(caplog, "failed"))
                or events(caplog, "follower-left")
            )
        )
        relay.frozen = False
        await server.update("top", SECOND)
        await until(lambda: seen[-1].items == SECOND)
    assert relay.connections > 1


@pytest.mark.parametrize("damage", [lambda path: put(path, SECOND), lambda path: path.unlink()])
async def test_local_edit_is_undone_without_traffic(server, tmp_path, damage):
    copy = tmp_path / "copy.txt"
    async with Relay(server.address) as relay, drained(follow(relay.address, copy)) as seen:
        await until(lambda: seen)
        received = len(relay.forward)
        damage(copy)
        await until(lambda: holds(copy, FIRST))
        assert len(relay.forward) == received


async def test_guard_holds_the_copy_until_the_ranking_recovers(server, tmp_path, caplog):
    copy = tmp_path / "copy.txt"
    async with drained(follow(server.address, copy)) as seen:
        await until(lambda: seen)
        for count, cut_short in enumerate(([], FIRST[:100]), 1):
            await server.update("top", cut_short)
            await until(lambda: len(events(caplog, "guarded")) == count)  # noqa: B023
            assert holds(copy, FIRST)
        await server.update("top", SECOND)
        await until(lambda: len(seen) == 2)
    assert holds(copy, SECOND)


async def test_failed_write_is_tried_again_without_fetching_again(server, tmp_path, monkeypatch):
    failures, write = [InputError("the disk is full")] * 2, FileStore.write

    def failing(store, ranking):
        if failures:
            raise failures.pop()
        write(store, ranking)

    monkeypatch.setattr(FileStore, "write", failing)
    async with aclosing(follow(server.address, tmp_path / "copy.txt")) as reports:
        report = await next_report(reports)
    assert (report.protocol, report.written) == (names.UNCHANGED, True)
    assert holds(tmp_path / "copy.txt", FIRST)


async def test_permanent_refusal_is_not_retried(server):
    async with Relay(server.address) as relay:
        with pytest.raises(RefusedError, match="no ranking named"):
            await next_report(follow(f"{relay.address}/other"))
    assert relay.connections == 1
    with pytest.raises(LimitError):
        await next_report(follow(server.address, limits=Limits(items=10)))


async def test_full_server_is_tried_again(caplog):
    async with serve({"top": FIRST}, ANY_PORT, limits=Limits(connections=1)) as server:
        first = follow(server.address)
        await next_report(first)
        async with drained(follow(server.address)) as seen:
            await until(lambda: len([each for each in events(caplog, "failed") if "retry_in" in each]) > 2)
            assert "limit of 1 connections" in events(caplog, "failed")[-1]["reason"]
            await first.aclose()
            await until(lambda: seen)


async def test_both_daemons_publish_the_same_traffic(caplog):
    async with (
        serve({"top": FIRST}, ANY_PORT, metrics=":0") as server,
        aclosing(follow(f"{server.address}/top", FIRST, metrics=":0")) as reports,
    ):
        await next_report(reports)
        await server.update("top", SECOND)
        report = await next_report(reports)
        await until(lambda: len(events(caplog, "sync")) == 4)
        addresses = [each["address"] for each in events(caplog, "metrics")]
        at_server, at_client = map(scrape, addresses)
    assert all(address.startswith("127.0.0.1:") for address in addresses)
    for samples in (at_server, at_client):
        assert samples["ranksync_bytes_total", "forward", "delta", "top"] == report.forward_bytes
        assert samples["ranksync_bytes_total", "feedback", "delta", "top"] == report.feedback_bytes
        assert samples["ranksync_bits_total", "forward", "delta", "top"] == report.forward_bits
        assert samples["ranksync_exchanges_total", "delta", "top"] == 1
        assert samples["ranksync_items", "top"] == len(SECOND)
        assert samples["ranksync_last_sync_age_seconds", "top"] > 0
    assert at_server["ranksync_followers", "top"] == at_client["ranksync_connected",] == 1
    assert at_server["ranksync_source_age_seconds", "top"] > 0


async def test_relay_serves_the_file_that_it_follows_into(tmp_path):
    first, middle, copy = made_up(300), put(tmp_path / "middle.txt", []), tmp_path / "copy.txt"
    async with (
        serve({"top": first}, ANY_PORT) as origin,
        drained(follow(origin.address, middle)),
        serve({"top": middle}, ANY_PORT) as relay,
        drained(follow(relay.address, copy)) as seen,
    ):
        await until(lambda: holds(copy, first))
        await origin.update("top", edited(first))
        await until(lambda: seen[-1].items == edited(first))
    assert holds(copy, edited(first))
    assert seen[-1].protocol == names.DELTA
