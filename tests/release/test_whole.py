"""An unchanged ranking, and the whole ranking in each of the codes for text."""

from random import Random

import pytest

from tests.release.peers import Pair, Peer
from tests.release.samples import ids, names


def drawn(words: list[bytes], count: int, per_item: int = 1) -> list[bytes]:
    random = Random(0)
    return [b" ".join(random.choices(words, k=per_item)) for _ in range(count)]


def cut_to(items: list[bytes], size: int) -> list[bytes]:
    """As many of the items as make exactly `size` bytes of text."""
    return b"\n".join(items)[:size].split(b"\n")


# For each code, a text on which it wins. The model is not tried on under 2 kB without a primer.
TEXTS = {
    "stored": lambda: [b"ann", b"", b"bob"],
    "deflate": lambda: [b"player one"] * 12,
    "quick zstd": lambda: ids(60),
    "bzip2": lambda: drawn([b"alpha", b"beta", b"gamma", b"delta"], 60, per_item=5),
    "xz": lambda: [b"a%d" % (number * number) for number in range(200)],
    "zstd": lambda: drawn(ids(10, size=6), 150),
    # One byte more than two full lanes of the model.
    "unprimed model": lambda: cut_to(names(200), 3001),
}


@pytest.mark.parametrize("count", [0, 3, 20_000])
def test_an_unchanged_ranking(pair: Pair, count: int) -> None:
    items = ids(count, size=4)
    pair.serve(items)
    assert pair.pull(items, "unchanged").items == items


def test_an_empty_ranking(pair: Pair) -> None:
    pair.serve([])
    assert pair.pull([b"ann"], "whole").items == []


@pytest.mark.parametrize("code", TEXTS)
def test_each_text_code(pair: Pair, code: str) -> None:
    items = TEXTS[code]()
    pair.serve(items)
    assert pair.pull([], "whole", [f"text: {code}", "no text: escaped"]).items == items


def test_escaped_line_feeds(pair: Pair) -> None:
    items = [b"two\nlines", b"\\n", b"\\", b"\n", b"\\b\n\\", b"", b"\x00\xff\r"]
    pair.serve(items)
    assert pair.pull([], "whole", ["text: escaped"]).items == items


def test_a_text_just_too_long_for_the_model(pair: Pair) -> None:
    """The model would win on it, but the release refuses to read that."""
    items = cut_to(names(28_000), 600_001)
    pair.serve(items)
    assert pair.pull([], "whole", ["no text: unprimed model"]).items == items


def test_the_longest_text_for_the_model_is_read(released: Peer, today: Peer) -> None:
    pair, items = Pair(released, today, released), cut_to([b"\0" * 99] * 6001, 600_000)
    released("probe", "use_the_model")
    pair.serve(items)
    assert pair.pull([], "whole", ["text: unprimed model"]).items == items


def test_a_text_that_earns_the_most_trust_of_the_model(released: Peer, today: Peer) -> None:
    """One long item repeats, so the longest contexts are nearly always right, unlike the others."""
    pair, items = Pair(released, today, released), ids(1, size=500) * 60
    released("probe", "use_the_model")
    pair.serve(items)
    assert pair.pull([], "whole", ["text: unprimed model"]).items == items


@pytest.mark.parametrize("compressor", ["xz", "quick zstd"])
def test_a_match_from_far_back_is_read(released: Peer, today: Peer, compressor: str) -> None:
    """The repeat lies over 8 MiB back, so the reader needs a window of 16 MiB."""
    pair, items = Pair(released, today, released), [*ids(1, size=500), *[bytes(1_000_000)] * 9]
    items.append(items[0])
    released("probe", "use_compressor", compressor)
    pair.serve(items)
    assert pair.pull([], "whole", [f"text: {compressor}"]).items == items
