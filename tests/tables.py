"""Strategies for files and schemas, and an exchange of files in memory."""

import random

from hypothesis import strategies as st

from ranksync.limits import DEFAULT_LIMITS
from ranksync.model.document import EXACT, Document
from ranksync.model.table.schema import Cuts, NumberStyle, Records, Schema, Sign, Split, TextStyle
from ranksync.model.table.wire_constants import CLOCKS, DELIMITERS, POINTS, SEPARATORS, THOUSANDS
from ranksync.protocol import session
from ranksync.protocol.strategies.base import Request, Side
from ranksync.protocol.strategies.line_ends import has_crlf
from ranksync.wire.frames import ABANDON
from ranksync.wire.memory import run
from tests.boards import LAYOUTS, board, played, written

HELLO_BYTES = 30
"""What the service adds to the frames of an exact pull."""

_TOKENS = [
    *(bytes([byte]) for byte in b',;\t|"\\\n\r []{}:<>=-+.#\0\1\b\xff'),
    *(
        b"0",
        b"7",
        b"007",
        b"12,345",
        b"1.50",
        b"9" * 20,
        b"2026-01-31",
        b"3:07",
        b"name",
        b"null",
        b"\xff\xfe",
    ),
]
_soup = st.lists(st.sampled_from(_TOKENS), max_size=40).map(b"".join)


@st.composite
def damaged(draw, data):
    for _ in range(draw(st.integers(0, 3))):
        at = draw(st.integers(0, len(data)))
        data = data[:at] + draw(_soup)[:12] + data[at + draw(st.sampled_from([0, 1, 9, 10_000])) :]
    return data


@st.composite
def _table_files(draw):
    rows = board(draw(st.sampled_from([1, 3, 25])), draw(st.integers(0, 3)))
    return draw(damaged(written(draw(st.sampled_from(list(LAYOUTS))), rows)))


def files():
    """Noise, noise made of what the cuts look for, lines of that, and damaged tables."""
    lines = st.tuples(st.lists(_soup, min_size=1, max_size=4), st.integers(0, 99)).map(
        lambda drawn: b"\n".join(random.Random(drawn[1]).choices(drawn[0], k=12))
    )
    return st.binary(max_size=60) | _soup | lines | _table_files()


@st.composite
def file_pairs(draw):
    """Two unrelated files, or two versions of one table, each perhaps damaged."""
    if draw(st.integers(0, 3)) == 0:
        return draw(files()), draw(files())
    layout, old = draw(st.sampled_from(list(LAYOUTS))), board(draw(st.sampled_from([40, 150])), 1)
    new = played(old, draw(st.sampled_from([0, 3, 40])), gain=draw(st.sampled_from([3, 10**6])))
    new = new[draw(st.integers(0, 2)) :]
    return draw(damaged(written(layout, old[:-2]))), draw(damaged(written(layout, new)))


@st.composite
def schemas(draw):
    """Any that leaves the bytes as they are before it cuts them."""
    small, cuts = st.integers(0, 3), draw(st.sampled_from(Cuts))
    split = st.builds(Split, st.sampled_from(SEPARATORS), st.booleans())
    splits = draw(st.lists(st.lists(split, max_size=2).map(tuple), min_size=1, max_size=4 if cuts else 1))
    numbers = st.builds(
        lambda *fields, trimmed: NumberStyle(*fields, decimals=0 if trimmed else fields[-1]),
        *(st.integers(0, 1), st.sampled_from(Sign), small, st.integers(1, 3)),
        *(st.sampled_from(THOUSANDS), st.sampled_from(CLOCKS), st.sampled_from(POINTS), small),
        trimmed=st.booleans(),
    )
    count = len(splits) + sum(map(len, splits))
    return Schema(
        records=draw(st.sampled_from([each for each in Records if each is not Records.JSON])),
        count=draw(st.integers(1, 3)),
        marker=draw(st.sampled_from([b"\n#", b"<", b"\n\n"])),
        cuts=cuts,
        delimiter=draw(st.sampled_from(DELIMITERS)),
        labels=tuple(draw(st.sampled_from([0, 0, 9])) for _ in splits[1:] if cuts >= Cuts.JSON),
        splits=tuple(splits),
        styles=tuple(draw(numbers | st.builds(TextStyle, small, small)) for _ in range(count)),
    )


def ends(old, new, *, history=False, low_feedback=False, salt=1, limits=DEFAULT_LIMITS, peer=None):
    """Those of an exact pull. An `old` of None is a missing copy."""
    new, copy = Document(EXACT, new), Document.missing(EXACT) if old is None else Document(EXACT, old)
    peer = peer or session.own_peer()
    request = Request(copy.length, copy.digest, low_feedback=low_feedback, peer=peer, has_crlf=has_crlf(copy))
    reply = session.offer_for(new, copy if history or old is None else None, request.peer).reply
    return (
        lambda link: session.transmitter(link, Side(new, request, limits, salt=salt), reply),
        lambda link: session.receiver(link, Side(copy, request, limits)),
    )


def sync(old, new, **options):
    """The strategy, the bytes and the round trips, once the copy is seen to be exact at the first try."""
    frames = []
    outcome, meter = run(*ends(old, new, **options), lambda forward, frame: frames.append(frame) or frame)
    assert outcome.document.data == new
    assert ABANDON not in frames
    return outcome.protocol, meter.total_bytes + HELLO_BYTES, meter.round_trips
