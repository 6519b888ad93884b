"""Arithmetic modulo the largest prime of each bit width, on arrays."""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

from ranksync.arrays import Ints

_EXACT_BITS = 53  # of a float64


@cache
def prime_below(bits: int) -> int:
    return next(p for p in range((1 << bits) - 1, 2, -2) if _factors(p) == [p])


def _factors(number: int) -> list[int]:
    """Its distinct prime factors."""
    trials = np.arange(2, math.isqrt(number) + 1)
    found = []
    for divisor in trials[number % trials == 0].tolist():
        if number % divisor == 0:
            found.append(divisor)
        while number % divisor == 0:
            number //= divisor
    return found + [number] * (number > 1)


class PrimeField:
    def __init__(self, bits: int) -> None:
        self.bits = bits
        self.prime = p = prime_below(bits)
        cofactors = [(p - 1) // factor for factor in _factors(p - 1)]
        generator = next(g for g in range(2, p) if all(pow(g, each, p) != 1 for each in cofactors))
        self._half = (bits + 1) // 2
        self._low = self._table(generator)
        self._high = self._table(pow(generator, 1 << self._half, p))

    def _table(self, base: int) -> Ints:
        table = np.ones(1, np.int64)
        for _ in range(self._half):
            table = np.append(table, table * pow(base, len(table), self.prime) % self.prime)
        return table

    def power(self, exponents: Ints) -> Ints:
        """The least generator of the field to each power, which may be negative."""
        exponents = exponents % (self.prime - 1)
        high, low = np.divmod(exponents, 1 << self._half)
        powers: Ints = self._high[high] * self._low[low] % self.prime
        return powers

    def inverse(self, values: Ints) -> Ints:
        result = np.ones_like(values)
        for bit in f"{self.prime - 2:b}":
            result = result * result % self.prime
            if bit == "1":
                result = result * values % self.prime
        return result

    def product(self, left: Ints | NDArray[np.float64], right: Ints) -> Ints:
        """The matrix product. It runs in floating point, for speed, on digits short enough to stay exact."""
        digit = min(_EXACT_BITS - self.bits - left.shape[1].bit_length(), self.bits)
        floats = left.astype(np.float64, copy=False)
        result = np.zeros((1, 1), np.int64)
        for shift in reversed(range(0, self.bits, digit)):
            part = (floats @ (right >> shift & (1 << digit) - 1).astype(np.float64)).astype(np.int64)
            part += result << digit
            part -= part // self.prime * self.prime  # numpy divides far quicker than it takes remainders
            result = part
        return result


field_of = cache(PrimeField)
