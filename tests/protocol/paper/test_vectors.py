"""Known exchanges, bit for bit. A field is written value/bits, and T and R open the two ends' messages."""

import re

import pytest

from ranksync.protocol.paper.deletions import block, identical, limited_feedback
from ranksync.protocol.paper.reorderings import translocation, transposition
from ranksync.wire.bits import BitWriter
from tests.protocol.paper.support import lines, sync_items, sync_symbols

X = (3, 7, 0, 5, 1, 6, 2, 4)
VECTORS = {
    "identical": (identical, (3, 0, 1, 2, 4), "R 55/6; T 151/9"),
    "limited-feedback": (limited_feedback, (3, 0, 1, 2, 4), "T 5/3; R 7/3; T 1/3; R 2/3; T 2/3 2/2 4/3 1/2"),
    "block": (block, (3, 7, 6, 2, 4), "T 2/3 2/2 6/3 0/1; R 0/1; T 4/3 1/2; R 1/1; T 5/3"),
    "translocation": (translocation, (3, 7, 0, 5, 6, 2, 1, 4), "T 5/3 2/2; R 1/3; T 6/3; R 2/3; T 6/3"),
    "transposition": (transposition, (3, 2, 0, 5, 1, 6, 7, 4), "T 96/8 486/10 2760/13"),
}


def parse(transcript):
    """Each message as whether it goes forward, and its fields."""
    for text in transcript.split("; "):
        message = BitWriter()
        for value, bits in re.findall(r"(\d+)/(\d+)", text):
            message.uint(int(value), int(bits))
        yield text.startswith("T"), message


def bits_each_way(transcript):
    return [
        sum(len(message) for goes_forward, message in parse(transcript) if goes_forward == forward)
        for forward in (True, False)
    ]


@pytest.mark.parametrize("name", VECTORS)
def test_frames(name):
    module, y, transcript = VECTORS[name]
    frames = []

    def record(forward, frame):
        frames.append((forward, frame.payload))
        return frame

    result, meter = sync_symbols(module, X, y, tap=record)
    assert result == list(X)
    assert frames == [(forward, message.to_bytes()) for forward, message in parse(transcript)]
    assert [meter.forward_bits, meter.feedback_bits] == bits_each_way(transcript)


@pytest.mark.parametrize("name", VECTORS)
@pytest.mark.parametrize("catalog", [None, lines(X)], ids=["integers", "catalog"])
def test_agreeing_on_the_alphabet_is_not_metered(name, catalog):
    _, y, transcript = VECTORS[name]
    result, meter = sync_items(name, lines(X), lines(y), (catalog, catalog))
    assert result == lines(X)
    assert [meter.forward_bits, meter.feedback_bits] == bits_each_way(transcript)
