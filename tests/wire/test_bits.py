import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ranksync.errors import ProtocolError
from ranksync.wire.bits import BitReader, BitWriter

fields = st.integers(0, 63).flatmap(lambda bits: st.tuples(st.integers(0, 2**bits - 1), st.just(bits)))


def test_fields_are_packed_high_bit_first_and_padded_once():
    out = BitWriter()
    out.uint(5, 3)
    out.uint(0, 0)
    out.exp_golomb(3)
    out.flag(True)
    assert (len(out), out.to_bytes()) == (9, bytes([0b101_00100, 0b1_0000000]))


@given(st.lists(fields), st.integers(0, 7))
def test_bulk_fields_equal_single_ones(pairs, lead):
    values, widths = np.array(pairs, np.int64).reshape(-1, 2).T
    singly, together = BitWriter(), BitWriter()
    for out in (singly, together):
        out.uint(0, lead)
    for value, bits in pairs:
        singly.uint(value, bits)
    together.uints(values, widths)
    assert together.to_bytes() == singly.to_bytes()
    message = BitReader(together.to_bytes())
    message.uint(lead)
    assert message.uints(len(pairs), widths).tolist() == values.tolist()
    message.end()


@given(st.integers(0, 2**62), st.integers(-(2**60), 2**60), st.binary(), st.lists(st.integers(0, 300)))
def test_every_kind_of_field_comes_back(count, signed, raw, unary):
    out = BitWriter()
    out.exp_golomb(count)
    out.signed(signed)
    out.raw(raw)
    out.unary(np.array(unary, np.int64))
    out.uint(2**1000 - 3, 1000)
    message = BitReader(out.to_bytes())
    assert (message.exp_golomb(2**62), message.signed(2**60), message.raw(len(raw))) == (count, signed, raw)
    assert message.unary(len(unary)).tolist() == unary
    assert message.uint(1000) == 2**1000 - 3


@pytest.mark.parametrize(
    ("data", "read"),
    [
        (b"\xff", lambda message: message.uint(9)),
        (b"\xff", lambda message: message.bounded(5)),
        (b"\xff" * 3000, lambda message: message.bounded(2**20000 + 1)),
        (b"\x08\x00", lambda message: message.exp_golomb(10)),
        (bytes(20), lambda message: message.exp_golomb(2**80)),
        (b"\xff", lambda message: message.uints(2**30, 8)),
        (b"\xff", lambda message: message.raw(2**50)),
        (b"\x80" + bytes(99), lambda message: message.unary(2)),
        (b"\x01", lambda message: message.end()),
        (bytes(2), lambda message: message.end()),
    ],
)
def test_a_malformed_message_is_a_protocol_error(data, read):
    with pytest.raises(ProtocolError):
        read(BitReader(data))


@pytest.mark.parametrize("seed", range(5))
def test_short_and_long_fields_in_any_mix_are_their_bits_in_a_row(seed):
    rng = random.Random(seed)

    def message(depth):
        out, expected = BitWriter(), ""
        for kind in rng.choices(["uint", "flags", "raw", "extend"][: 3 + bool(depth)], k=rng.randrange(3, 9)):
            size = rng.choice([0, 1, 13, 4095, 4096, 4097, 9000])
            size -= size % 8 if kind == "raw" else 0
            digits = "".join(rng.choices("01", k=size))
            if kind == "uint":
                out.uint(int("0" + digits, 2), size)
            elif kind == "flags":
                out.flags(np.array([digit == "1" for digit in digits], np.bool_))
            elif kind == "raw":
                out.raw(int("0" + digits, 2).to_bytes(size // 8))
            else:
                other, digits = message(depth - 1)
                out.extend(other)
                out.flag(True)
                assert len(other) == len(digits)
                digits += "1"
            expected += digits
            padded = expected + "0" * (-len(expected) % 8)
            assert (len(out), out.to_bytes()) == (
                len(expected),
                int("0" + padded, 2).to_bytes(len(padded) // 8),
            )
        return out, expected

    message(depth=2)


@pytest.mark.parametrize(("value", "bits"), [(1, 0), (8, 3), (-1, 8), (0, -1)])
def test_a_value_that_does_not_fit_its_field_is_refused(value, bits):
    with pytest.raises(ValueError):
        BitWriter().uint(value, bits)
