"""The shared encodings, each against its plain definition."""

from itertools import combinations
from math import comb, perm

import numpy as np
import pytest

from ranksync.arrays import width
from ranksync.errors import ProtocolError
from ranksync.protocol.paper.codes import lehmer, mixed_radix, set_rank
from ranksync.protocol.paper.reorderings import transposition
from ranksync.wire.bits import BitReader, BitWriter


def written(write, *arguments):
    message = BitWriter()
    write(message, *arguments)
    return len(message), message.to_bytes()


def check_set_rank(members, size):
    bits, data = written(set_rank.write, np.array(members, np.int64), size)
    assert bits == width(comb(size, len(members)))
    assert BitReader(data).uint(bits) == sum(comb(member, k) for k, member in enumerate(members, 1))
    assert set_rank.read(BitReader(data), len(members), size).tolist() == list(members)


def test_set_rank_of_every_small_set():
    for d in range(10):
        for members in combinations(range(9), d):
            check_set_rank(members, 9)


@pytest.mark.parametrize(("size", "d"), [(50_000_000, 1), (50_000_000, 40), (100_000, 500), (600, 590)])
def test_set_rank_of_large_sets(size, d):
    check_set_rank(sorted(np.random.default_rng(d).choice(size, d, replace=False).tolist()), size)
    for start in (0, 1, (size - d) // 2, size - d):  # ranks at and beside a binomial, where floats mislead
        check_set_rank(range(start, start + d), size)
        check_set_rank([*range(d - 1), start + d - 1], size)


@pytest.mark.parametrize("count", [0, 1, 32, 33, 700])
def test_mixed_radix(count):
    radices = range(1_000, 1_000 - count, -1)
    digits = np.random.default_rng(count).integers(np.array(radices, np.int64))
    number = 0
    for digit, radix in zip(digits.tolist(), radices, strict=True):
        number = number * radix + digit
    bits, data = written(mixed_radix.write, digits, radices)
    assert (bits, BitReader(data).uint(bits)) == (width(perm(1_000, count)), number)
    assert mixed_radix.read(BitReader(data), radices).tolist() == digits.tolist()


def test_numbers_too_large_to_print_are_refused():
    with pytest.raises(ProtocolError, match="set"):
        set_rank.read(BitReader(b"\xff" * 10_000), 3_000, 1_000_000)
    with pytest.raises(ProtocolError, match="order"):
        mixed_radix.read(BitReader(b"\xff" * 10_000), range(3_000, 0, -1))


@pytest.mark.parametrize("shape", [(0, 4), (3, 1), (5, 2), (4, 16), (3, 17), (1, 100)])
def test_later_smaller(shape):
    rows = np.random.default_rng(4).permutation(1_000)[: shape[0] * shape[1]].reshape(shape)
    expected = [[int((row[i:] < row[i]).sum()) for i in range(len(row))] for row in rows]
    assert lehmer.later_smaller(rows).tolist() == expected


def test_lehmer_code_is_the_index_among_what_remains():
    numbers, remaining, digits = np.random.default_rng(5).permutation(300)[:120], list(range(300)), []
    for number in numbers:
        digits.append(remaining.index(number))
        remaining.remove(number)
    assert lehmer.encode(numbers).tolist() == digits
    assert lehmer.decode(np.array(digits)).tolist() == numbers.tolist()


@pytest.mark.parametrize("n", [0, 1, 256, 257, 100_000])
def test_moments_are_exact_beyond_64_bits(n):
    symbols = np.random.default_rng(n).permutation(n)
    expected = [sum(i**k * symbol for i, symbol in enumerate(symbols.tolist())) for k in (1, 2, 3)]
    assert transposition.moments(symbols) == expected
