"""Serve and pull through the Python interface, over loopback."""

import asyncio

import pytest

import ranksync
from ranksync import GuardError, InputError, RefusedError, UsageError, pull, serve
from ranksync.protocol import names
from tests.support import ANY_PORT, Relay, edited, events, holds, made_up, put, until

pytestmark = pytest.mark.usefixtures("remembered_codes", "skipping_clock")

NEW = made_up(500)
OLD = edited(NEW)


@pytest.fixture
async def server():
    async with serve({"top": NEW}, ANY_PORT) as running:
        yield running


@pytest.fixture
def copy(tmp_path):
    return put(tmp_path / "copy.txt", OLD)


@pytest.mark.parametrize("before", [None, [], OLD, NEW, NEW[::-1], made_up(300, seed=9)])
async def test_copy_ends_exact_and_both_meters_equal_the_wire(server, tmp_path, caplog, before):
    copy = tmp_path / "copy.txt"
    if before is not None:
        put(copy, before)
    async with Relay(server.address) as relay:
        report = await pull(relay.address, copy)
        await relay.settled()
    assert holds(copy, NEW)
    assert report.written == (before != NEW)
    counted = (len(relay.forward), len(relay.feedback), relay.bursts)
    assert (report.forward_bytes, report.feedback_bytes, report.round_trips) == counted
    (logged,) = await until(lambda: events(caplog, "sync"))
    for key in (
        "protocol",
        "forward_bytes",
        "feedback_bytes",
        "forward_bits",
        "feedback_bits",
        "round_trips",
    ):
        assert logged[key] == getattr(report, key)


async def test_unchanged_ranking_costs_one_round_trip_and_no_write(server, tmp_path):
    copy = put(tmp_path / "copy.txt", NEW)
    inode = copy.stat().st_ino
    report = await pull(server.address, copy)
    assert (report.protocol, report.round_trips, report.forward_bytes) == (names.UNCHANGED, 1, 3)
    assert report.feedback_bytes <= 35
    assert copy.stat().st_ino == inode


async def test_any_text_and_repeats_are_kept(tmp_path):
    items = [
        text.encode()
        for text in ["# not a comment", "again", " padded\t", "again", "é", "e\u0301", "\x1b[2J"]
    ]
    async with serve({"top": put(tmp_path / "top.txt", items)}, ANY_PORT) as server:
        await pull(server.address, put(tmp_path / "copy.txt", items[1:4]))
    assert holds(tmp_path / "copy.txt", items)


async def test_list_in_memory_may_hold_what_no_line_can():
    items = [b"two\nlines", b"", b"\xff"]
    async with serve({"top": items}, ANY_PORT) as server:
        assert (await pull(server.address, ["other"])).items == items


async def test_changes_are_counted(server):
    copy = [b"gone", *NEW[2:], NEW[1]]
    changes = (await pull(server.address, copy)).changes
    assert (changes.added, changes.removed, changes.moved) == (1, 1, 1)


async def test_dry_run_writes_nothing(server, copy):
    report = await pull(server.address, copy, dry_run=True)
    assert (report.items, report.written) == (NEW, False)
    assert holds(copy, OLD)


async def test_many_clients_of_several_rankings_at_once():
    rankings = {f"list-{seed}": made_up(200, seed) for seed in range(3)}
    async with serve(rankings, ANY_PORT) as server:
        wanted = list(rankings) * 4
        pulls = [
            pull(f"{server.address}/{name}", edited(rankings[name], seed)) for seed, name in enumerate(wanted)
        ]
        assert [report.items for report in await asyncio.gather(*pulls)] == [
            rankings[name] for name in wanted
        ]
        with pytest.raises(RefusedError, match=r"name a ranking.*list-0, list-1, list-2"):
            await pull(server.address)
        with pytest.raises(RefusedError, match="no ranking named 'other'"):
            await pull(f"{server.address}/other")


async def test_exchange_stays_with_the_version_that_it_began_with(server):
    async with Relay(server.address, pace=1e-4) as relay:
        slow = asyncio.create_task(pull(relay.address, OLD))
        await until(lambda: relay.forward)
        await server.update("top", NEW[::-1])
        assert (await slow).items == NEW


@pytest.mark.parametrize(
    ("old", "new", "is_guarded"),
    [(1, 0, True), (20, 9, True), (20, 10, False), (21, 10, True), (19, 1, False), (0, 0, False)],
)
async def test_shrink_guard(tmp_path, old, new, is_guarded):
    copy = put(tmp_path / "copy.txt", NEW[:old])
    async with serve({"top": NEW[:new]}, ANY_PORT) as server:
        if is_guarded:
            with pytest.raises(GuardError, match="--allow-shrink"):
                await pull(server.address, copy)
            assert holds(copy, NEW[:old])
        await pull(server.address, copy, allow_shrink=is_guarded)
    assert holds(copy, NEW[:new])


async def test_paper_protocol_with_a_catalog_and_without(tmp_path):
    catalog = put(tmp_path / "catalog.txt", NEW + made_up(50, seed=3))
    copy = NEW[:100] + NEW[110:]
    async with serve({"top": NEW}, ANY_PORT, catalog=catalog) as server:
        report = await pull(server.address, copy, protocol="block", catalog=catalog, strict=True)
        assert (report.protocol, report.fallback, report.items) == ("block", None, NEW)
        report = await pull(server.address, copy, protocol="block")
        assert report.items == NEW
        assert report.protocol == names.RECONCILE
        assert "catalog" in report.fallback


async def test_strict_leaves_a_copy_with_other_damage(server, copy):
    with pytest.raises(GuardError):
        await pull(server.address, copy, protocol="transposition", strict=True)
    assert holds(copy, OLD)


@pytest.mark.parametrize("protocol", names.PAPER)
@pytest.mark.parametrize("before", [range(0), range(70), range(130), range(99, -1, -1)])
async def test_paper_protocol_finishes_or_gives_way_to_auto(protocol, before):
    ranking, copy = ([b"%d" % number for number in numbers] for numbers in (range(100), before))
    simulated = ranksync.sync(copy, ranking, protocol=protocol)
    async with serve({"top": ranking}, ANY_PORT) as server:
        report = await pull(server.address, copy, protocol=protocol)
        assert (report.items, report.fallback) == (ranking, simulated.fallback)
        assert (report.protocol in (protocol, names.UNCHANGED)) == (report.fallback is None)
        if report.fallback:
            with pytest.raises(GuardError, match=protocol):
                await pull(server.address, copy, protocol=protocol, strict=True)


async def test_unwritable_copy_is_found_before_any_traffic(server, tmp_path):
    async with Relay(server.address) as relay:
        with pytest.raises(InputError, match="cannot write"):
            await pull(relay.address, tmp_path / "missing" / "copy.txt")
    assert relay.connections == 0


@pytest.mark.parametrize("items", [NEW, OLD, []])
async def test_sync_in_memory_meters_what_a_pull_would(server, tmp_path, monkeypatch, items):
    monkeypatch.setattr("ranksync.server.session._salt", lambda digests: 7)
    pulled = await pull(server.address, put(tmp_path / "copy.txt", items))
    simulated = ranksync.sync([item.decode() for item in items], NEW, salt=7)
    assert simulated.items == NEW
    for key in ("protocol", *vars(ranksync.Meter())):
        assert getattr(simulated, key) == getattr(pulled, key)


def test_sync_with_history_is_a_delta():
    report = ranksync.sync(OLD, NEW, history=True)
    assert (report.protocol, report.round_trips, report.items) == (names.DELTA, 1, NEW)


async def test_wrong_calls(server):
    for call in (
        lambda: ranksync.sync("abc", NEW),
        lambda: ranksync.sync([1, 2], NEW),
        lambda: ranksync.sync(OLD, NEW, protocol="best"),
        lambda: ranksync.Limits(timeout=0),
    ):
        with pytest.raises(UsageError):
            call()
    with pytest.raises(UsageError):
        await server.update("other", NEW)
    with pytest.raises(UsageError):
        await pull(server.address, OLD, format="csv")
