"""A reader that is far behind a published folder gets there by deltas, in few requests."""

import json
import os
import random

import pytest

from ranksync import Limits, NetworkError, publish, pull
from ranksync.protocol import names, one_way
from ranksync.protocol.session import Offer
from ranksync.protocol.strategies import STRATEGIES
from ranksync.protocol.strategies.byte_deltas import ZstdPatch
from ranksync.store import published
from ranksync.store.published import FolderIndex
from ranksync.store.trail import MOST_HOPS, Trail
from ranksync.wire.peer import Peer
from tests.client.sites import fetched
from tests.support import Relay, edited, events, lines, made_up, put


def history(count, length=1500, moves=1):
    versions = [made_up(length)]
    for seed in range(count):
        versions.append(edited(versions[-1], seed, moves))
    return list(map(lines, versions))


@pytest.fixture(autouse=True)
def _quick_deltas(monkeypatch):
    """Each delta is a Zstandard patch, and the only whole is the plain one. Routes work with any code."""
    patch = next(each for each in STRATEGIES if isinstance(each, ZstdPatch))

    def encode(old, new, _, real=one_way.encode):
        return new.data if old.is_missing else real(old, new, Peer(12))

    monkeypatch.setattr(
        one_way, "offer_for", lambda new, old, peer: Offer(patch.propose(new, old, None, peer))
    )
    monkeypatch.setattr(one_way, "encode", encode)
    monkeypatch.setattr("ranksync.server.folder.deltas._RECODED_BYTES", 0)
    monkeypatch.setattr("ranksync.server.folder.deltas._BEST_LEVEL_BYTES", 0)
    monkeypatch.setattr(os, "fsync", lambda _: None)


async def publish_all(site, versions, budget=Limits.history_bytes):
    for content in versions:
        await publish(
            put(site.copy.with_name("top.txt"), content), site.folder, limits=Limits(history_bytes=budget)
        )
    return FolderIndex.decode((site.folder / "index.json").read_bytes())


async def pull_from(site, held, url=None):
    return await pull(url or site.url, put(site.copy.with_name("copy.txt"), held))


def size_of(site, pattern):
    return sum(path.stat().st_size for path in site.folder.glob(pattern))


@pytest.mark.parametrize("budget", [Limits.history_bytes, 50_000, 25_000])
async def test_each_of_40_past_versions_gets_there_by_deltas(site, budget):
    """The smaller budgets have room for three old versions, and for one."""
    *past, current = versions = history(47)
    index = await publish_all(site, versions, budget)
    assert not await site.publish(current, format="lines", limits=Limits(history_bytes=budget))
    for old in past[-40:]:
        report = await pull_from(site, old)
        assert (report.protocol, report.round_trips <= 5) == (names.DELTA, True)
        assert site.copy.with_name("copy.txt").read_bytes() == current
    own = sum(
        size_of(site, each) for each in (f"{index.id}.zst", f"0-{index.id}.*", f"{index.trail}.*", "*.json")
    )
    assert size_of(site, "*") - own <= budget and size_of(site, "index.json") < 500
    assert bool(size_of(site, "*.chain")) == (budget < Limits.history_bytes)


async def test_the_work_and_the_folder_stay_flat_and_the_trail_reaches_170_back(site, monkeypatch):
    coded, counts, files = [], [], []
    monkeypatch.setattr(
        one_way, "encode", lambda old, *_: coded.append(old) or b"x" * (9999 if old.is_missing else 9)
    )
    versions = [random.Random(0).randbytes(8000).hex().encode() + b"%d" % n for n in range(231)]
    for content in versions:
        index = await publish_all(site, [content])
        counts.append(len(coded))
        files.append(len(list(site.folder.iterdir())))
        coded.clear()
    trail = Trail.decode((site.folder / f"{index.trail}.trail").read_bytes(), index)
    routes = [trail.route(published.id_of(published.sha256_of(old)), [""]) for old in versions[-171:-1]]
    assert max(map(len, routes)) <= MOST_HOPS and len(trail.hops) < 220
    assert (counts[-2], max(counts)) == (13, 16) and files[-1] == files[-11]


async def test_contents_that_come_back(site):
    contents = history(24)
    order = [*range(14), *random.Random(0).choices(range(25), k=30)]
    await publish_all(site, [contents[number] for number in order])
    for number in set(order) - {order[-1]}:
        assert (await pull_from(site, contents[number])).protocol == names.DELTA
        assert site.copy.with_name("copy.txt").read_bytes() == contents[order[-1]]


async def test_the_whole_is_taken_when_that_is_fewer_bytes(site):
    rng, items, versions = random.Random(0), made_up(1000), []
    for seed in range(1, 32):
        for place, item in zip(rng.sample(range(1000), 45), made_up(45, seed), strict=True):
            items[place] = item
        versions.append(lines(items))
    index = await publish_all(site, versions)
    whole = await pull_from(site, b"other\n" * 20)
    reports = [await pull_from(site, old) for old in versions[:-1]]
    assert index.trail and [each.protocol for each in (reports[0], reports[-12])] == [
        names.WHOLE,
        names.DELTA,
    ]
    assert max(each.total_bytes for each in reports) <= whole.total_bytes


async def test_a_delta_that_is_longer_than_the_shortest_whole_is_passed_over(site, nginx, monkeypatch):
    monkeypatch.setattr(one_way, "encode", lambda old, *_: b"x" * (100 if old.is_missing else 200))
    await publish_all(site, versions := history(1))
    assert json.loads((site.folder / "index.json").read_bytes())["longer"]["v2"] == [0]
    await pull_from(site, versions[0])
    assert fetched(nginx)[0] == ("0-ID.delta", 200)


@pytest.mark.parametrize("pattern", ["*.trail", "*.chain"])
@pytest.mark.parametrize("damage", [None, b"", b"\x92\x01\x01", b"<html>"])
async def test_a_damaged_trail_costs_only_bytes(site, caplog, pattern, damage):
    *versions, later = history(9)
    await publish_all(site, versions, 25_000)
    for path in site.folder.glob(pattern):
        path.unlink() if damage is None else put(path, damage)
    for current in (versions[-1], later):
        await publish_all(site, [later] * (current is later), 25_000)
        await pull_from(site, versions[3])
        assert site.copy.with_name("copy.txt").read_bytes() == current
    assert events(caplog, "deltas-unserved")


async def test_a_route_goes_on_where_the_link_broke(site, nginx):
    await publish_all(site, versions := history(25, 6000, moves=40))
    total = (await pull_from(site, versions[3])).forward_bytes
    copy = put(site.copy.with_name("copy.txt"), versions[3])
    async with Relay(
        nginx.url, lambda forward, at, byte: None if forward and at > total - 50 else byte
    ) as relay:
        with pytest.raises(NetworkError):
            await pull(f"http://{relay.address}{site.path}", copy)
    report = await pull(site.url, copy)
    assert (report.protocol, copy.read_bytes()) == (
        names.DELTA,
        versions[-1],
    ) and report.forward_bytes < total / 2
