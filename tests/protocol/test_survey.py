"""With no history, evidence chooses among a table, pieces, a skeleton and a first copy."""

import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ranksync.limits import DEFAULT_LIMITS
from ranksync.protocol import names
from ranksync.protocol.coding.codes import Codes
from ranksync.protocol.reconcile import pieces
from ranksync.protocol.reconcile.context import Context
from ranksync.protocol.reconcile.pieces import ByteView, blocks, schedule
from ranksync.protocol.session import own_peer
from ranksync.protocol.survey import evidence, surveyor
from ranksync.protocol.survey.views import Way
from ranksync.wire.memory import run
from ranksync.wire.peer import Peer
from tests import unlike
from tests.boards import board, played, written
from tests.support import edited, lines, made_up
from tests.tables import damaged, sync

WITHOUT_MIXING = Peer(own_peer().strategies)


@pytest.fixture
def used(monkeypatch):
    """The views whose search has run to its end, each as its way and whether its key is another."""
    views, real = [], surveyor.Surveyor._use

    def use(self, prospect):
        is_done = yield from real(self, prospect)
        views.append((prospect.way, bool(prospect.key)))
        return is_done

    monkeypatch.setattr(surveyor.Surveyor, "_use", use)
    return views


@pytest.mark.parametrize("peer", [own_peer(), WITHOUT_MIXING], ids=["own", "without-mixing"])
@pytest.mark.parametrize(
    ("make", "ways", "most"),
    [
        (unlike.projects, {Way.SKELETON}, 650),
        (unlike.feed, {Way.PIECES, Way.CELLS}, 2400),  # its items are lines, so the two cost about the same
        (unlike.thread, {Way.PIECES}, 260),
        (unlike.pages, {Way.PIECES}, 1100),
    ],
    ids=lambda each: getattr(each, "__name__", ""),
)
def test_a_file_that_is_no_table_costs_about_its_change(used, make, ways, most, peer):
    """Under most salts. About one in twelve makes a sketch err so much that a dearer view is taken."""
    runs = [(*sync(*unlike.pair(make), peer=peer, salt=salt), used.pop(), len(used)) for salt in range(3)]
    protocol, cost, round_trips, view, earlier_views = sorted(runs, key=lambda run: run[1])[1]
    assert (protocol, earlier_views) == (names.RECONCILE, 0) and view in [(way, False) for way in ways]
    assert cost <= most and round_trips <= 10


@pytest.mark.parametrize("low_feedback", [False, True])
@pytest.mark.parametrize("to_crlf", [False, True])
@pytest.mark.parametrize("kind", ["list", "table", "page", "same"])
def test_other_line_ends_cost_next_to_nothing(kind, to_crlf, low_feedback):
    items, rows = made_up(2000), board(500)
    old, new = {
        "list": (lines(items), lines(edited(items))),
        "table": (written("plain.csv", rows), written("plain.csv", played(rows, 5))),
        "page": unlike.pair(unlike.feed),
        "same": (lines(items), lines(items)),
    }[kind]
    if to_crlf:
        alike = old.replace(b"\n", b"\r\n"), (new := new.replace(b"\n", b"\r\n"))
    else:
        alike, old = (old, new), old.replace(b"\n", b"\r\n")
    usual = 100 if kind == "same" else sync(*alike, low_feedback=low_feedback)[1]
    assert sync(old, new, low_feedback=low_feedback)[1] <= 1.5 * usual


def test_mixed_line_ends_are_left_alone():
    items = [item + b"\r" * (number % 2) for number, item in enumerate(made_up(1000))]
    assert sync(lines(items), lines([b"a\r", b"b\r", *items]))[1] < 150


@pytest.mark.parametrize("salt", range(3))
def test_one_large_jump_in_many_numbers_is_not_taken_for_a_small_one(monkeypatch, used, salt):
    def listing(width):
        rng = random.Random(1)
        return "".join(f"{row.name},{rng.randbytes(12).hex()}/{width}px\n" for row in board(400)).encode()

    monkeypatch.setattr(surveyor, "_SKELETON_HANDICAP", 0.01)
    monkeypatch.setattr(evidence, "_CLOSE", 1000)
    _, cost, round_trips = sync(listing(640), listing(500), salt=salt)
    assert used == [(Way.SKELETON, False)]
    assert cost < 2000 and round_trips <= 10


def test_a_rank_is_not_taken_for_the_key(used):
    assert sync(*unlike.pair(unlike.hosts))[1] <= 280
    assert [way for way, _ in used] == [Way.CELLS]


def test_a_table_is_synced_as_one(used):
    rows = board(3000)
    sync(written("plain.csv", rows), written("plain.csv", played(rows, 50, gain=10**5)))
    assert used == [(Way.CELLS, False)]


def test_a_copy_that_is_no_help_gets_a_first_copy_after_the_survey():
    protocol, _, round_trips = sync(written("plain.csv", board(300, 1)), written("plain.csv", board(300, 2)))
    assert protocol == names.WHOLE and round_trips <= 3


def test_the_other_views_of_a_long_file_wait_until_its_table_looks_poor(used, monkeypatch):
    made, real = [], ByteView.__init__
    monkeypatch.setattr(surveyor, "LONG_FILE", 1000)
    monkeypatch.setattr(ByteView, "__init__", lambda *given, **named: made.append(1) or real(*given, **named))
    old = written("plain.csv", board(8000))
    sync(old, old.replace(b"Otters", b"Lynx", 1))
    assert (used, made) == ([(Way.CELLS, False)], [])
    assert sorted(sync(*unlike.pair(unlike.projects), salt=salt)[1] for salt in range(3))[1] <= 750
    assert used.count((Way.SKELETON, False)) >= 2


def by_pieces(old, new, has_numbers, codes=Codes.FURTHER):
    """The bytes that the search gives, or None where it leaves them to a first copy."""
    stakes = schedule.Stakes(piece_bits=40, edits=1, first_copy_bits=10**9, allowance=10**9)

    def transmitter(link):
        context = Context.announce(link, 1, low_feedback=False, further_commands=True, codes=codes)
        return pieces.transmitter(context, ByteView(new, 4, has_numbers=has_numbers), stakes)

    def receiver(link):
        context = yield from Context.hear(link, low_feedback=False, further_commands=True, codes=codes)
        return (
            yield from pieces.receiver(context, ByteView(old, 4, has_numbers=has_numbers), DEFAULT_LIMITS)
        )

    return run(transmitter, receiver)[0]


@settings(max_examples=60)
@given(
    data=st.data(), has_numbers=st.booleans(), codes=st.sampled_from([Codes.FURTHER, Codes.of(own_peer())])
)
def test_pieces_give_any_edit_of_any_text_exactly(data, has_numbers, codes):
    rng = random.Random(data.draw(st.integers(0, 3)))
    parts = [
        (word.encode(), rng.choice([b"%d", b"%04d", b"%d.5", b"%020d"])) for word in unlike.words(rng, 150)
    ]
    gains = data.draw(st.sampled_from([[0], [0, 0, 0, 1], [0, 0, 10**9], [7]]))
    old = b" ".join(word + style % (7 * at) for at, (word, style) in enumerate(parts))
    new = b" ".join(word + style % (7 * at + rng.choice(gains)) for at, (word, style) in enumerate(parts))
    old, new = data.draw(damaged(old)), data.draw(damaged(new)) or b"?"
    assert by_pieces(old, new, has_numbers, codes) in (new, None)


def test_blocks_that_were_found_falsely_are_weeded_out(monkeypatch):
    dropped, weed = [], blocks.Coverage.weed
    monkeypatch.setattr(blocks.Coverage, "weed", lambda self, at: dropped.append(len(at)) or weed(self, at))
    monkeypatch.setattr(schedule, "WIDEST_TAG", 3)
    old, new = unlike.pair(unlike.pages)
    assert by_pieces(old, new, has_numbers=False) == new
    assert sum(dropped) > 0
