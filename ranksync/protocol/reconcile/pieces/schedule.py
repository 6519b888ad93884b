"""The server's choice of rounds: the blocks' size, the tags' width, and when to stop. It is free to tune."""

import math
from typing import NamedTuple

from ranksync.protocol.reconcile.context import Context
from ranksync.protocol.reconcile.pieces.blocks import Round
from ranksync.protocol.reconcile.pieces.coverage import Coverage
from ranksync.protocol.reconcile.pieces.wire_constants import WIDEST_TAG

_FIRST_BLOCKS = 4  # at least
# The first blocks are so many times as long as the mean distance between edits. Changes come in
# clumps, and a round that is too coarse wastes far less than one that is too fine.
_COARSER = 2
_FIRST_ROUND_BITS = 60  # of the allowance for each first block: its tag, and those of a next round
_LEAST_RATIO = 3  # between the sizes of two rounds; halving would save few bits for its round trips
_LAST_BLOCK_BITS = 60  # the worth of the smallest block. What is found so finely is cheaper than average.
# A round of so many blocks is weeded at once, which makes a false block cheap, and so has short tags. They
# grow slowly with the blocks, as a long block that is missed by a false one is dearer to find again.
_MANY_BLOCKS, _SHORT_TAG, _SHORT_TAG_SLOPE = 30, 7, 0.25
_LEAST_LONG_TAG = 9  # bits; with fewer, the weeding at the end would often take a further round trip
_CHEAP = 0.08  # of a block's text. Tags that cost less are sent even where the last round found nothing.
_LEAST_GAIN = 160  # bits of text in a round's blocks, from which it can pay for its framing and its check


class Stakes(NamedTuple):
    """What the survey has shown."""

    piece_bits: float
    """What a piece costs to send, on average."""
    edits: float
    """About how many there are, if they lie apart."""
    first_copy_bits: float
    allowance: float
    """Bits by which the exchange may exceed a first copy."""


class Schedule:
    def __init__(self, context: Context, length: int, stakes: Stakes, rounds: int) -> None:
        self._context, self._stakes, self._rounds = context, stakes, rounds
        self._last_size = max(round(_LAST_BLOCK_BITS / stakes.piece_bits), 1)
        by_edits, affordable = (
            _COARSER * length / max(stakes.edits, 1),
            length * _FIRST_ROUND_BITS / stakes.allowance,
        )
        self._size = max(min(length / _FIRST_BLOCKS, max(by_edits, affordable)), self._last_size)

    def __call__(self, found: Coverage, inner_hits: float | None) -> Round | None:
        while self._rounds and found.missing >= self._last_size:
            size, self._rounds = round(self._size), self._rounds - 1
            if size <= self._last_size:
                self._rounds = 0
            elif self._rounds:
                ratio = max((self._size / self._last_size) ** (1 / self._rounds), _LEAST_RATIO)
                self._size = max(self._size / ratio, self._last_size)
            if this := self._round(found, size, inner_hits):
                return this
        return None

    def _round(self, found: Coverage, size: int, inner_hits: float | None) -> Round | None:
        piece_bits = self._stakes.piece_bits
        bits, text_bits = round(_SHORT_TAG + _SHORT_TAG_SLOPE * math.log2(size)), size * piece_bits
        is_worth_it = bits < text_bits * (1 if inner_hits is None else max(_CHEAP, inner_hits))
        # Even if it finds nothing more, the exchange must stay within its allowance.
        room = self._stakes.allowance + (found.length - found.missing) * piece_bits - self._context.spent
        for is_thorough in (True, False) if is_worth_it else (False,):
            count = len(found.blocks(size, is_thorough)[0])
            is_short = count >= _MANY_BLOCKS
            # A false block that stays until the end is sent whole. One more bit halves the chance of that.
            long_bits = max(round(math.log2(text_bits)), _LEAST_LONG_TAG)
            tag_bits = min(bits if is_short else long_bits, WIDEST_TAG)
            if count * tag_bits <= room:
                this = Round(size, tag_bits, is_thorough, is_short or not self._rounds)
                return this if count * text_bits >= _LEAST_GAIN else None
        return None
