"""A range coder whose output sits among other bit fields."""

from typing import Any

import numpy as np
from constriction import stream
from numpy.typing import NDArray

from ranksync.arrays import Ints
from ranksync.errors import ProtocolError
from ranksync.wire.bits import BitReader, BitWriter

Weights = NDArray[np.float64]
"""Unnormalised odds of each symbol: one row for all symbols, or a row for each. Both ends must arrive at
the same floats, so they may come from +, -, * and / alone, which IEEE 754 defines exactly."""

_EACH_ITS_OWN = stream.model.Categorical(perfect=False)
_UNIFORM = stream.model.Uniform()


def _model(weights: Weights) -> Any:
    return stream.model.Categorical(weights, perfect=False)


class RangeWriter:
    def __init__(self) -> None:
        self._coder = stream.queue.RangeEncoder()

    def weighted(self, symbols: Ints, weights: Weights) -> None:
        model = (_model(weights),) if weights.ndim == 1 else (_EACH_ITS_OWN, weights)
        self._coder.encode(symbols.astype(np.int32), *model)

    def uniform(self, symbols: Ints, choices: Ints) -> None:
        open_ = choices > 1
        self._coder.encode(symbols[open_].astype(np.int32), _UNIFORM, choices[open_].astype(np.int32))

    def close(self, out: BitWriter) -> None:
        """Write the stream: its length, then the fewest bytes that land inside the coder's last range."""
        data = self._coder.get_compressed().astype(">u4").tobytes()
        _, (_, span) = self._coder.pos()
        slack = (span >> 32) - 1  # how much may be added to the last word
        spare = min(max(slack.bit_length() - 1, 0) // 8, len(data))
        point = -(-int.from_bytes(data, "big") >> 8 * spare)
        data = point.to_bytes(len(data) - spare, "big")
        out.exp_golomb(len(data))
        out.raw(data)


class RangeReader:
    def __init__(self, message: BitReader) -> None:
        data = message.raw(message.exp_golomb(message.remaining // 8))
        words = np.frombuffer(data + bytes(-len(data) % 4), ">u4").astype(np.uint32)
        self._coder = stream.queue.RangeDecoder(words)

    def weighted(self, count: int, weights: Weights) -> Ints:
        return self._decode(*((_model(weights), count) if weights.ndim == 1 else (_EACH_ITS_OWN, weights)))

    def uniform(self, choices: Ints) -> Ints:
        symbols = np.zeros(len(choices), np.int64)
        symbols[choices > 1] = self._decode(_UNIFORM, choices[choices > 1].astype(np.int32))
        return symbols

    def _decode(self, *model: Any) -> Ints:
        try:
            return np.asarray(self._coder.decode(*model), np.int64)
        except AssertionError:
            raise ProtocolError("the peer sent a range code that does not decode") from None
