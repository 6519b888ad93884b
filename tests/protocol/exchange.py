"""Rankings, edits and an exchange in memory, for the tests of this package."""

import random

import numpy as np
from hypothesis import strategies as st

from ranksync.limits import DEFAULT_LIMITS
from ranksync.model.changes import Matching
from ranksync.model.document import Document
from ranksync.model.ranking import Ranking
from ranksync.protocol import session
from ranksync.protocol.strategies.base import Request, Side
from ranksync.wire.memory import run
from ranksync.wire.peer import FIRST_STRATEGIES, SHORT_STRATEGIES, Peer

HELLO_BYTES = 32
"""What the service adds to the frames of a plain pull, at most."""


class _NoText:
    """A format with no bytes to cut into cells, which leaves any ranking to the list strategies."""

    def shape_of(self, ranking):
        return 0

    def render(self, ranking, shape):
        return b""

    def parse(self, data, shape):
        return Ranking([])


def as_ranking(ranking):
    return ranking if isinstance(ranking, Ranking) else Ranking(list(ranking))


def ends(
    old,
    new,
    *,
    salt=1,
    history=False,
    protocol="auto",
    low_feedback=False,
    limits=DEFAULT_LIMITS,
    strict=False,
    extended=True,
):
    old, new = (Document(_NoText(), ranking=as_ranking(each)) for each in (old, new))
    peer = session.own_peer() if extended else Peer(FIRST_STRATEGIES, is_checked=False)
    request = Request(old.length, old.digest, 0, protocol, low_feedback, peer)
    lists_only = peer.shared_with(Peer(SHORT_STRATEGIES))  # a delta of no bytes would seem the shortest
    reply = session.offer_for(new, old, lists_only).reply if history else None
    return (
        lambda link: session.transmitter(link, Side(new, request, limits, salt=salt), reply),
        lambda link: session.receiver(link, Side(old, request, limits), strict=strict),
    )


def sync(old, new, tap=lambda forward, frame: frame, *, by=None, **options):
    """The outcome and the meter, once the copy is seen to be exact, and made `by` that strategy if given."""
    outcome, meter = run(*ends(old, new, **options), tap)
    assert_same(outcome.document.ranking, as_ranking(new))
    assert by in (None, outcome.protocol), f"synced by {outcome.protocol}, not by {by}"
    return outcome, meter


def assert_same(got, wanted):
    assert (got.items, got.values, got.layout) == (wanted.items, wanted.values, wanted.layout)
    assert (got.ranks is None and wanted.ranks is None) or np.array_equal(got.ranks, wanted.ranks)


def names(count, seed=0):
    return [b"%010x.test" % number for number in random.Random(seed).sample(range(1 << 40), count)]


def edited(items, seed=0, *, moves=0, reach=None, swaps=0, inserts=0, deletes=0, blocks=0, clump=1):
    rng, items = random.Random(seed), list(items)
    for _ in range(deletes):
        at = rng.randrange(len(items) + 1)
        del items[at : at + clump]
    for _ in range(moves if items else 0):
        at = rng.randrange(len(items))
        to = rng.randrange(len(items)) if reach is None else max(at + rng.randint(-reach, reach), 0)
        items.insert(to, items.pop(at))
    for _ in range(swaps if items else 0):
        i, j = rng.randrange(len(items)), rng.randrange(len(items))
        items[i], items[j] = items[j], items[i]
    for _ in range(blocks):
        i, j, k = sorted(rng.randrange(len(items) + 1) for _ in range(3))
        items[i:k] = items[j:k] + items[i:j]
    for _ in range(inserts):
        at = rng.randrange(len(items) + 1)
        items[at:at] = [b"%010x.new" % rng.getrandbits(40) for _ in range(clump)]
    return items


def shuffled(items, seed=0):
    return random.Random(seed).sample(items, len(items))


def edited_pair(choose, seed, amounts=(0, 0, 1, 3, 25, 400)):
    """Two lists that differ by any mix of edits, with or without repeats. `choose` picks one of a list."""
    size = choose([0, 1, 2, 5, 40, 300, 3000])
    old = names(size, seed)
    if variety := choose([0, 0, 3, size // 2]):
        old = random.Random(seed).choices(names(variety), k=size)
    edits = {kind: choose(amounts) for kind in ("moves", "swaps", "inserts", "deletes", "blocks")}
    return old, edited(old, seed, reach=choose([None, 4]), clump=choose([1, 2, 3]), **edits)


@st.composite
def edited_pairs(draw):
    return edited_pair(lambda options: draw(st.sampled_from(options)), draw(st.integers(0, 1 << 16)))


@st.composite
def tiny_rankings(draw, min_size=0):
    """Awkward strings, with every combination of ranks, values and layout."""
    strings = st.sampled_from([b"", b"a", b"b", b"\n", b"\\n", b"\\", b"a\nb", b"\xff\0"]) | st.binary(
        max_size=4
    )
    items = draw(st.lists(strings, min_size=min_size, max_size=8))
    column = {"min_size": len(items), "max_size": len(items)}
    ranks = draw(st.none() | st.lists(st.integers(0, 4) | st.integers(-(2**60), 2**60), **column))
    values = draw(st.none() | st.lists(strings, **column))
    return Ranking(items, None if ranks is None else np.array(ranks, np.int64), values, draw(strings))


def changes_in(outcome):
    """With the matching that the strategy found."""
    return Matching.of(outcome.copy.ranking, outcome.document.ranking, outcome.sources).changes
