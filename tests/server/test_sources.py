"""A server whose rankings change: watching, history and deltas."""

import asyncio
import os

import pytest

from ranksync import InputError, Limits, UsageError, pull, serve
from ranksync.client.status import status
from ranksync.protocol import delta, names
from ranksync.server import snapshot
from ranksync.server.arguments import named_sources
from ranksync.server.history import History, PastDocument
from tests.support import ANY_PORT, edited, events, lines, made_up, put, scrape, until

pytestmark = pytest.mark.usefixtures("remembered_codes", "skipping_clock")

FIRST = made_up(400)
VERSIONS = [FIRST, *(edited(FIRST, seed) for seed in range(1, 6))]


def counting(monkeypatch, module, name):
    calls, real = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *arguments: calls.append(arguments) or real(*arguments))
    return calls


async def test_known_version_gets_a_delta_that_is_computed_once(monkeypatch):
    encoded = counting(monkeypatch, delta, "encode")
    async with serve({"top": FIRST}, ANY_PORT) as server:
        await server.update("top", VERSIONS[1])
        reports = await asyncio.gather(*(pull(server.address, FIRST) for _ in range(20)))
        stranger = await pull(server.address, VERSIONS[2])
    assert {(report.protocol, report.round_trips) for report in reports} == {(names.DELTA, 1)}
    assert len(encoded) == 1
    assert stranger.protocol == names.RECONCILE
    assert all(report.items == VERSIONS[1] for report in [*reports, stranger])


async def test_snapshot_is_prepared_once(monkeypatch):
    prepared = counting(monkeypatch, snapshot, "offer_for")
    async with serve({"top": FIRST}, ANY_PORT) as server:
        await asyncio.gather(*(pull(server.address, version) for version in VERSIONS))
    assert len(prepared) == 1


@pytest.mark.parametrize(("budget", "remembered"), [(0, 0), (1, 1), (3 * len(lines(FIRST)), 2), (1 << 20, 5)])
async def test_history_is_bounded_and_losing_it_costs_only_bytes(budget, remembered):
    async with serve({"top": FIRST}, ANY_PORT, limits=Limits(history_bytes=budget)) as server:
        for version in VERSIONS[1:]:
            await server.update("top", version)
        reports = [await pull(server.address, version) for version in VERSIONS[:-1]]
    expected = [names.RECONCILE] * (5 - remembered) + [names.DELTA] * remembered
    assert [report.protocol for report in reports] == expected
    assert all(report.items == VERSIONS[-1] for report in reports)


@pytest.mark.parametrize("line_end", [b"\n", b"\r\n"])
async def test_history_holds_a_version_once_for_exact_and_cleaned_copies(tmp_path, caplog, line_end):
    def table(items):
        return b"".join(b"%d,%b%b" % (*row, line_end) for row in enumerate(items, 1))

    source, copies = put(tmp_path / "top.csv", table(FIRST)), {True: "exact.csv", False: "cleaned.csv"}
    async with serve({"top": source}, ANY_PORT, metrics="0") as server:
        for exact, name in copies.items():
            await pull(server.address, tmp_path / name, exact=exact)
        put(source, table(VERSIONS[1]))
        await until(lambda: len(events(caplog, "loaded")) == 2)
        reports = [await pull(server.address, tmp_path / name, exact=exact) for exact, name in copies.items()]
        held = scrape(events(caplog, "metrics")[0]["address"])["ranksync_history_bytes", "top"]
    assert [(each.protocol, each.items) for each in reports] == [(names.DELTA, VERSIONS[1])] * 2
    assert len(table(FIRST)) < held < 1.2 * len(table(FIRST))


def test_shared_bytes_count_until_their_last_document_goes():
    first, second, history = bytes(10_000), bytes(20_000), History(25_000)
    history.add({digest: PastDocument(first, 1, None) for digest in (b"exact", b"cleaned")})
    assert 10_000 < history.size < 12_000
    history.add({b"cleaned": PastDocument(second, 1, None)})
    assert (history.get(b"exact"), history.get(b"cleaned").data) == (None, second)
    assert 20_000 < history.size < 21_000


async def test_source_is_watched_however_it_changes(tmp_path, caplog):
    for name, version in (("a", FIRST), ("b", VERSIONS[3])):
        (tmp_path / name).mkdir()
        put(tmp_path / name / "top.txt", version)
    (tmp_path / "current").symlink_to("a")
    source = tmp_path / "current" / "top.txt"

    async def served(loads):
        await until(lambda: len(events(caplog, "loaded")) >= loads)
        assert len(events(caplog, "loaded")) == loads
        return (await pull(server.address)).items

    async with serve({"top": source}, ANY_PORT) as server:
        for number in (1, 2):
            put(source, VERSIONS[number])
            assert await served(1 + number) == VERSIONS[number]

        (tmp_path / "next").symlink_to("b")
        (tmp_path / "next").replace(tmp_path / "current")
        assert await served(4) == VERSIONS[3]

        before = source.stat()
        source.write_bytes(lines(VERSIONS[3][::-1]))
        os.utime(source, ns=(before.st_atime_ns, before.st_mtime_ns))
        assert await served(5) == VERSIONS[3][::-1]


async def test_last_good_version_is_served_while_the_source_is_gone(tmp_path, caplog):
    source = put(tmp_path / "top.txt", FIRST)
    async with serve({"top": source}, ANY_PORT, metrics="0") as server:
        source.unlink()
        await until(lambda: events(caplog, "source-unreadable"))
        assert (await pull(server.address)).items == FIRST
        assert not (await status(server.address))[0].readable
        samples = scrape(events(caplog, "metrics")[0]["address"])
        assert samples["ranksync_source_readable", "top"] == 0
        assert samples["ranksync_failures_total", "input"] == 1

        put(source, VERSIONS[1])
        await until(lambda: len(events(caplog, "loaded")) == 2)
        assert (await pull(server.address)).items == VERSIONS[1]
        assert (await status(server.address))[0].readable


async def test_server_does_not_listen_without_its_sources(tmp_path, caplog):
    with pytest.raises(InputError, match=r"missing\.txt"):
        async with serve({"top": FIRST, "other": tmp_path / "missing.txt"}, ANY_PORT):
            pass
    assert not events(caplog, "listening")


def test_sources_are_named():
    assert named_sources(["a/top.csv", "b=x=y.txt", "./c=d.txt"]) == {
        "top": "a/top.csv",
        "b": "x=y.txt",
        "c=d": "./c=d.txt",
    }
    with pytest.raises(UsageError, match="two sources"):
        named_sources(["a/top.csv", "b/top.txt"])
