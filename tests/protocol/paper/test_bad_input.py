"""Copies that are damaged in the wrong way, and peers that send nonsense."""

import random
from collections import Counter

import pytest

from ranksync.errors import Mismatch, ProtocolError
from ranksync.model.strings import Strings
from ranksync.protocol import names, paper
from ranksync.wire.bits import BitReader, BitWriter
from ranksync.wire.frames import Frame
from ranksync.wire.link import Link
from tests.protocol.paper.support import lines, sync_items


def mangled(rng, name):
    """A ranking, a copy with some mix of edits, and catalogs that may not match."""
    n = rng.randint(1, 24)
    items = lines(rng.sample(range(n), n))
    copy = list(items)
    for _ in range(rng.randint(1, 3)):
        copy.insert(rng.randrange(n), copy.pop(rng.randrange(n)))
    if rng.random() < 0.2:
        copy[rng.randrange(n)] = rng.choice([*items, b"foreign", b"%d" % (n + 1)])
    if name in names.PAPER[:3]:
        for _ in range(rng.randint(1, n)):
            del copy[rng.randrange(len(copy))]
    if rng.random() < 0.5:
        items, copy = copy, items
    larger = lines(range(n + 5))
    catalogs = [(None, None), (larger, larger), (larger, [*larger[1:], b"other"]), (larger, larger[:-1])]
    return items, copy, rng.choices(catalogs, weights=(4, 4, 1, 1))[0]


@pytest.mark.parametrize("name", names.PAPER)
def test_the_wrong_damage_gives_a_mismatch_or_a_list_of_the_right_length(name):
    rng, outcomes = random.Random(name), Counter()
    for _ in range(600):
        items, copy, catalogs = mangled(rng, name)
        try:
            result, _ = sync_items(name, items, copy, catalogs)
        except Mismatch:
            outcomes["mismatch"] += 1
        else:
            assert len(result) == len(items)
            outcomes["list"] += 1
    assert outcomes["mismatch"] and outcomes["list"]


@pytest.mark.parametrize("name", names.PAPER)
def test_flipped_bits_and_cut_frames(name):
    rng, outcomes = random.Random(name), Counter()

    def corrupt(forward, frame):
        payload = bytearray(frame.payload)
        if payload and rng.random() < 0.4:
            payload[rng.randrange(len(payload))] ^= 1 << rng.randrange(8)
        return Frame(bytes(payload[:-1] if rng.random() < 0.05 else payload))

    for _ in range(400):
        items, copy, catalogs = mangled(rng, name)
        try:
            assert len(sync_items(name, items, copy, catalogs, tap=corrupt)[0]) == len(items)
        except (Mismatch, ProtocolError) as error:
            outcomes[type(error)] += 1
    assert outcomes[ProtocolError]


class Babbler(Link):
    """A peer whose every message is random bits, as many as are read, so that no length check stops it."""

    def __init__(self, rng):
        super().__init__()
        self.rng, self.turns = rng, 0

    def speak(self):
        return BitWriter()

    def listen(self):
        self.turns += 1
        yield from ()
        return BitReader(self.rng.randbytes(100))


@pytest.mark.parametrize("name", names.PAPER)
@pytest.mark.parametrize("end", [paper.transmitter, paper.receiver])
def test_random_bytes_end_the_exchange_cleanly_and_soon(name, end):
    rng = random.Random(name)
    for _ in range(300):
        own, other, catalogs = mangled(rng, name)
        link = Babbler(rng)
        with pytest.raises((StopIteration, Mismatch, ProtocolError)):
            next(end(link, name, Strings.of(own), len(other), catalogs[0]))
        assert link.turns <= 3 + len(own) + len(other)


@pytest.mark.parametrize(
    ("copy_length", "code", "cause"),
    [
        (997, 7, "more damage than"),  # the anchor is missing, again and again
        (997, 5, "more damage than"),  # both halves have lost several
        (1_003, 5, "more damage than"),
        (0, 0, "than it holds"),  # every loss is in the right half
    ],
)
def test_a_receiver_cannot_claim_more_damage_than_its_length_shows(copy_length, code, cause):
    steps = paper.transmitter(
        Link(), "limited-feedback", lines(range(1_000)), copy_length, lines(range(2_000))
    )
    next(steps)
    with pytest.raises(ProtocolError, match=cause):
        for _ in range(10):
            steps.send(Frame(bytes([code << 5])))
