"""A number as its leading bits, like a float, and the low bits that those leave out."""

import numpy as np

from ranksync.arrays import Ints
from ranksync.protocol.coding.numbers import bit_lengths
from ranksync.wire.bits import BitReader, BitWriter


def low_widths(values: Ints, precision: int) -> Ints:
    return np.maximum(bit_lengths(np.abs(values)) - precision, 0)


def coarsen(values: Ints, precision: int) -> Ints:
    """Numbered in the order of the values. With two leading bits: 0, 1, 2, 3, 4-5, 6-7, 8-11, and so on."""
    widths = low_widths(values, precision)
    coarse: Ints = np.sign(values) * ((widths << precision - 1) + (np.abs(values) >> widths))
    return coarse


def write_low_bits(out: BitWriter, values: Ints, precision: int) -> None:
    widths = low_widths(values, precision)
    out.uints(np.abs(values[widths > 0]) % (1 << widths[widths > 0]), widths[widths > 0])


def read_low_bits(message: BitReader, coarse: Ints, precision: int) -> Ints:
    """The numbers that were coarsened to these."""
    widths = np.clip((np.abs(coarse) >> precision - 1) - 1, 0, 63 - precision)
    magnitudes = np.abs(coarse) - (widths << precision - 1) << widths
    magnitudes[widths > 0] |= message.uints(int(np.count_nonzero(widths)), widths[widths > 0])
    values: Ints = np.sign(coarse) * magnitudes
    return values
