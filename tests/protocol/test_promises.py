"""The README's two bounds on an exact pull, between ends of this version."""

import random

import pytest
import zstandard
from hypothesis import given, settings
from hypothesis import strategies as st

from ranksync import pull, serve
from ranksync.protocol.coding import mixing, text_prices
from ranksync.protocol.session import own_peer
from ranksync.wire.peer import Peer
from tests import unlike
from tests.boards import LAYOUTS, board, played, ranked, written
from tests.support import ANY_PORT, events, put, until
from tests.tables import damaged, file_pairs, sync

PEERS = st.sampled_from([own_peer(), Peer(own_peer().strategies)])


def patch_bytes(old, new):
    """By another binding than the product's, and with no checksum."""
    prefix = zstandard.ZstdCompressionDict(old, zstandard.DICT_TYPE_RAWCONTENT) if len(old) >= 8 else None
    return len(zstandard.ZstdCompressor(19, prefix).compress(new))


def changed(rows, how, rng):
    others = board(len(rows), seed=9)
    match how:
        case "unrelated":
            return others
        case "shuffled":
            return rng.sample(rows, len(rows))
        case "only the names stay":
            return ranked(
                other._replace(name=row.name)
                for row, other in zip(rng.sample(rows, len(rows)), others, strict=True)
            )
        case "only the names change":
            return [row._replace(name=other.name) for row, other in zip(rows, others, strict=True)]
        case "a tenth stays":
            return ranked(rows[::10] + others[len(rows) // 10 :])
        case "half stays":
            return ranked(rows[::2] + others[1::2])
        case _:
            return played(rows, len(rows), gain=10**5)


CHANGES = [
    "unrelated",
    "shuffled",
    "only the names stay",
    "only the names change",
    "a tenth stays",
    "half stays",
    "all play",
]


@st.composite
def heavy_changes(draw):
    """Pairs for which it is far from clear that the old version is of any help."""
    layout, rows = draw(st.sampled_from(list(LAYOUTS))), board(draw(st.sampled_from([30, 120, 500])))
    new = changed(rows, draw(st.sampled_from(CHANGES)), random.Random(0))
    old_layout = draw(st.sampled_from([layout, layout, layout, "plain.csv"]))
    return draw(damaged(written(old_layout, rows))), written(layout, new)


@settings(max_examples=50)
@given(file_pairs() | heavy_changes(), PEERS)
def test_with_history_a_pull_costs_at_most_the_patch_and_70_bytes(pair, peer):
    assert sync(*pair, history=True, peer=peer)[1] <= patch_bytes(*pair) + 70


@settings(max_examples=50)
@given(file_pairs() | heavy_changes(), PEERS)
def test_without_history_a_pull_costs_at_most_a_first_copy_5_per_cent_and_100_bytes(pair, peer):
    assert sync(*pair, peer=peer)[1] <= 1.05 * sync(None, pair[1], peer=peer)[1] + 100


@pytest.mark.parametrize("make", [unlike.thread, unlike.pages, unlike.feed], ids=lambda make: make.__name__)
async def test_the_70_bytes_cover_all_that_the_service_adds(tmp_path, caplog, monkeypatch, make):
    """With no mixing to help, and a copy whose name costs a notice."""
    monkeypatch.setattr(
        Peer, "flags", property(lambda peer, real=Peer.flags.fget: real(Peer(peer.strategies)))
    )
    old, new = unlike.pair(make)
    source, copy = put(tmp_path / "top.txt", old), put(tmp_path / "copy.csv", old)
    async with serve({"top": source}, ANY_PORT) as server:
        put(source, new)
        await until(lambda: len(events(caplog, "loaded")) == 2)
        report = await pull(server.address, copy, exact=True, allow_shrink=True)
    assert copy.read_bytes() == new
    assert report.total_bytes <= patch_bytes(old, new) + 70


def test_a_large_file_gets_a_quick_patch_that_finds_long_matches():
    old = random.Random(0).randbytes(3_000_000)
    assert sync(old, old[1_500_000:] + old[:1_500_000], history=True, peer=Peer(9))[1] < 700


@pytest.mark.skipif(not own_peer().can_mix, reason="mixing needs the C loops")
@pytest.mark.parametrize("is_reordered", [True, False])
def test_seconds_of_mixing_are_spent_only_where_they_may_win(monkeypatch, is_reordered):
    rng, plans, write = random.Random(1), [], mixing.write_delta
    old = [rng.randbytes(10).hex() for _ in range(2000)]
    drifted = [old[at] for at in sorted(range(2000), key=lambda at: rng.gauss(at, 3))]
    new = drifted if is_reordered else [name[:10] + "-" + name[10:] for name in old]
    monkeypatch.setattr(text_prices, "is_dear", lambda plan: True)
    monkeypatch.setattr(mixing, "write_delta", lambda out, plan: plans.append(plan.old) or write(out, plan))
    sync("\n".join(old).encode(), "\n".join(new).encode(), history=True)
    assert any(plans) != is_reordered
