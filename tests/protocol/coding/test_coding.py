import itertools
import lzma
import math
import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ranksync.errors import LimitError, ProtocolError
from ranksync.limits import Limits
from ranksync.model.strings import Strings
from ranksync.protocol.coding import compressors, text_model
from ranksync.protocol.coding.full_permutation import FullPermutation, read_full_permutation
from ranksync.protocol.coding.numbers import read_numbers, write_numbers
from ranksync.protocol.coding.permutations import log_factorial, read_permutation, write_permutation
from ranksync.protocol.coding.subsets import read_subset, write_subset
from ranksync.protocol.coding.text import read_strings, write_strings
from ranksync.wire.bits import BitReader, BitWriter
from tests.protocol.exchange import edited, names

COMPRESSORS = [getattr(compressors, name) for name in ("DEFLATE", "BZIP", "XZ", "ZSTD_QUICK", "ZSTD")]


def through(write, read):
    """What is read back, and the bits that it took."""
    write(out := BitWriter())
    result = read(message := BitReader(out.to_bytes()))
    assert message.position == len(out)
    return result, len(out)


def numbers_bits(values):
    values = np.array(values, np.int64)
    got, bits = through(
        lambda out: write_numbers(out, values), lambda m: read_numbers(m, len(values), 2**63 - 1)
    )
    assert got.tolist() == values.tolist()
    return bits


def subset_bits(positions, n):
    positions = np.array(sorted(positions), np.int64)
    got, bits = through(lambda out: write_subset(out, positions, n), lambda message: read_subset(message, n))
    assert got.tolist() == positions.tolist()
    return bits


def permutation_bits(order):
    order = np.array(order, np.int64)
    got, bits = through(lambda out: write_permutation(out, order), lambda m: read_permutation(m, len(order)))
    assert got.tolist() == order.tolist()
    return bits


def strings_bits(strings, known=()):
    got, bits = through(
        lambda out: write_strings(out, Strings.of(strings), Strings.of(known)),
        lambda m: read_strings(m, len(strings), Limits(), Strings.of(known)),
    )
    assert got == strings
    return bits


@given(st.lists(st.integers(0, 9) | st.integers(0, 2**62 + 4), max_size=20), st.integers(1, 9))
def test_any_numbers_come_back(values, repeats):
    numbers_bits(values * repeats)


@pytest.mark.parametrize("chance", [0.9, 0.3, 0.001])
def test_geometric_numbers_cost_their_entropy(chance):
    values = np.random.default_rng(1).geometric(chance, 20_000) - 1
    entropy = -(chance * math.log2(chance) + (1 - chance) * math.log2(1 - chance)) / chance
    assert numbers_bits(values) < 1.02 * entropy * len(values)


def test_every_small_subset_comes_back():
    for n in range(8):
        for size in range(n + 1):
            for positions in itertools.combinations(range(n), size):
                subset_bits(positions, n)


def test_a_subset_costs_its_binomial_and_clumps_cost_less():
    scattered = random.Random(1).sample(range(10**6), 1000)
    assert subset_bits(scattered, 10**6) < 1.02 * math.log2(math.comb(10**6, 1000))
    assert subset_bits([start + step for start in range(0, 10**6, 10**5) for step in range(100)], 10**6) < 350


def test_every_small_permutation_comes_back():
    for n in range(6):
        for order in itertools.permutations(range(n)):
            permutation_bits(order)


@pytest.mark.parametrize("n", [63, 64, 65, 129, 1000, 70_001])
def test_a_permutation_costs_log_n_factorial(n):
    assert permutation_bits(np.random.default_rng(n).permutation(n)) < 1.02 * log_factorial(n) + 32


@pytest.mark.parametrize("key", [bytes, bytes.lower, int])
@pytest.mark.parametrize("descending", [False, True])
def test_ties_in_sorted_order_cost_only_the_choice_of_tie(key, descending):
    rng = random.Random(1)
    items = [b"%d" % n if key is int else rng.choice([b"a", b"B", b"c"]) + b"%d" % n for n in range(4000)]
    ranked = sorted(range(4000), key=lambda number: key(items[number]), reverse=descending)
    order, shared = np.array(sorted(ranked, key=lambda _: rng.randrange(16))), np.arange(4000)
    got, bits = through(
        FullPermutation(order, Strings.of(items), shared).write,
        lambda m: read_full_permutation(m, Strings.of(items), shared),
    )
    assert got.tolist() == order.tolist()
    assert bits < 4.1 * 4000


@given(st.lists(st.binary(max_size=9) | st.sampled_from([b"\n", b"\\n", b"\\b", b""])), st.lists(st.binary()))
def test_any_strings_come_back(strings, known):
    strings_bits(strings, known)


def test_text_of_every_byte_comes_back_through_many_lanes():
    text = random.Random(1).randbytes(7001) + bytes(range(256))
    got, _ = through(
        lambda out: text_model.write_modelled(out, text, b"primer\n"),
        lambda message: text_model.read_modelled(message, len(text), b"primer\n"),
    )
    assert got == text


def test_known_items_teach_the_model_what_new_ones_look_like():
    assert strings_bits(names(5, seed=1), names(2000)) < 5 * 40 * 1.1 + 40


def test_a_long_text_is_compressed_by_what_its_samples_suggest():
    assert strings_bits(names(45_000)) < 45_000 * 40 * 1.2


def test_lines_of_one_length_cost_no_more_than_by_plain_xz():
    items = edited([b"item-%06d" % number for number in range(10_000)], moves=5000, reach=50)
    assert strings_bits(items) <= 8 * len(lzma.compress(b"\n".join(items)))


@pytest.mark.parametrize("compressor", COMPRESSORS)
def test_no_more_is_inflated_than_was_announced(compressor):
    bomb = compressor.compress(bytes(1 << 20))
    assert compressor.inflate(bomb, 10) == bytes(10)
    with pytest.raises(ProtocolError):
        compressor.inflate(bomb, (1 << 20) + 1)
    with pytest.raises(ProtocolError):
        compressor.inflate(b"\xff" * 40, 100)


@pytest.mark.parametrize("limits", [Limits(ranking_bytes=999), Limits(item_bytes=999)])
def test_text_past_a_limit_is_refused(limits):
    write_strings(out := BitWriter(), Strings.of([b"x" * 1000, b"", b""]))
    with pytest.raises(LimitError):
        read_strings(BitReader(out.to_bytes()), 3, limits)
