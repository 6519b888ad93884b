"""Digits of differing radices as one number, first digit most significant, rounded up to bits once.

Long lists are halved, so that the big multiplications and divisions are few.
"""

from math import prod

import numpy as np

from ranksync.arrays import Ints, width
from ranksync.errors import ProtocolError
from ranksync.wire.bits import BitReader, BitWriter

_SHORT = 32  # digits that are handled one by one; halving so few gains nothing


def write(message: BitWriter, digits: Ints, radices: range) -> None:
    message.bounded(_pack(digits.tolist(), radices), _product(radices))


def read(message: BitReader, radices: range) -> Ints:
    choices = _product(radices)
    number = message.uint(width(choices))
    if number >= choices:
        raise ProtocolError("the peer named an order of items that does not exist")
    return np.array(_unpack(number, radices), np.int64)


def _product(radices: range) -> int:
    if len(radices) <= _SHORT:
        return prod(radices)
    half = len(radices) // 2
    return _product(radices[:half]) * _product(radices[half:])


def _pack(digits: list[int], radices: range) -> int:
    if len(radices) <= _SHORT:
        number = 0
        for digit, radix in zip(digits, radices, strict=True):
            number = number * radix + digit
        return number
    half = len(radices) // 2
    high, low = _pack(digits[:half], radices[:half]), _pack(digits[half:], radices[half:])
    return high * _product(radices[half:]) + low


def _unpack(number: int, radices: range) -> list[int]:
    if len(radices) <= _SHORT:
        digits = []
        for radix in reversed(radices):
            number, digit = divmod(number, radix)
            digits.append(digit)
        return digits[::-1]
    half = len(radices) // 2
    high, low = divmod(number, _product(radices[half:]))
    return _unpack(high, radices[:half]) + _unpack(low, radices[half:])
