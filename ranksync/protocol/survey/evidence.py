"""The questions about views, and their answers.

    server   some views, each with a coarse sketch of its keys; and whether this is its last question
    client   for each view so far that may be the cheapest, the sketch's reading; and after the last
             question, if it is not clear which is, or whether any beats a first copy, a finer sketch

So a clear case costs about 10 bytes a view, and a close one spends a small share of what is at stake.
"""

import math
import statistics
from collections.abc import Callable

from ranksync.arrays import Keys
from ranksync.errors import ProtocolError
from ranksync.model.keys import mix
from ranksync.protocol.reconcile.sketch import Sketch
from ranksync.protocol.survey.sketches import read_finer, sketcher_for, write_finer
from ranksync.protocol.survey.views import Prospect, Way, read_magnitude, write_magnitude
from ranksync.protocol.survey.wire_constants import MOST_OTHER_KEYS
from ranksync.wire.bits import BitReader, BitWriter

_MOST_VIEWS = len(Way) + MOST_OTHER_KEYS
_CLOSE = 5  # times the best forecast; one coarse reading is so far below another by chance one time in 25
_CLOSE_KEY = 1.3  # the same for another key; its forecast has a handicap, and a better key wins by far
_CLEAR = 3  # a first copy that takes so many times the only close view's forecast needs no finer sketch
# A finer sketch takes this many bits for C**(2/3), where C bits are at stake. It then costs what its error
# does.
_FINER_FACTOR = 0.27
# But all of them take at most a share of a first copy, which is a third of what the exchange may lose against
# one, and a share of what the best view promises to save.
_FINER_SHARE, _FINER_SAVING = 0.015, 0.025
_LEAST_FINER = 55  # bits; a smaller sketch adds little to the coarse one

BYTES_A_BIT = 75
"""Of a file, for which making its other views takes as long at the two ends as a bit takes at 64 kbit/s."""


class Inquiry:
    """The server's end."""

    def __init__(self, salt: int) -> None:
        self._salt = salt
        self.views: dict[Prospect, Keys] = {}
        """Those asked about so far."""
        self.is_fine = False
        """Whether the last answer had finer sketches."""

    def ask(self, out: BitWriter, views: dict[Prospect, Keys], is_last: bool) -> None:
        out.exp_golomb(len(views) - 1)
        for prospect, keys in views.items():
            prospect.write(out)
            sketcher_for(prospect).write(out, mix(keys, self._salt))
        out.flag(is_last)
        self.views |= views

    def hear(self, message: BitReader) -> dict[Prospect, float]:
        """For each view that may be the cheapest, about how many of its keys the client lacks."""
        readings = {prospect: read_magnitude(message) for prospect in self.views if message.flag()}
        self.is_fine = message.flag()
        if not self.is_fine:
            return {prospect: reading / 2 for prospect, reading in readings.items()}
        return {
            prospect: read_finer(message, prospect, mix(self.views[prospect], self._salt + 1), reading)
            for prospect, reading in readings.items()
        }


class Witness:
    """The client's end."""

    def __init__(self, salt: int, size: int) -> None:
        """`size` is the copy's, in bytes."""
        self._salt, self._size, self._is_last = salt, size, False
        self.views: dict[Prospect, Sketch] = {}
        """Those asked about so far."""
        self._readings: dict[Prospect, float] = {}

    def hear(self, message: BitReader, fields: int) -> list[Prospect]:
        """The views of this question."""
        asked = []
        for _ in range(message.exp_golomb(_MOST_VIEWS) + 1):
            asked.append(prospect := Prospect.read(message, fields))
            if prospect in self.views or len(self.views) == _MOST_VIEWS:
                raise ProtocolError("the server offers more views than there are")
            self.views[prospect] = sketcher_for(prospect).read(message)
        self._is_last = message.flag()
        return asked

    def answer(self, out: BitWriter, keys_of: Callable[[Prospect], Keys]) -> None:
        forecasts, best = {}, math.inf
        for prospect, sketch in self.views.items():
            # Once one view is cheap, no further one could repay the time that it takes to make.
            if prospect not in self._readings and best * BYTES_A_BIT > self._size:
                self._readings[prospect] = sketch.distance(mix(keys_of(prospect), self._salt)).count
            if prospect in self._readings:
                forecasts[prospect] = prospect.forecast(self._readings[prospect] / 2)
                best = min(best, forecasts[prospect])
        first_copy = min(prospect.whole_bits for prospect in self.views)
        stake = min(best, first_copy)
        close = [
            each for each, bits in forecasts.items() if bits <= (_CLOSE_KEY if each.key else _CLOSE) * stake
        ]
        for prospect in self.views:
            out.flag(prospect in close)
            if prospect in close:
                write_magnitude(out, self._readings[prospect])
        is_clear = len(close) == 1 and _CLEAR * stake < first_copy
        bits = _finer_bits([forecasts[each] for each in close], first_copy)
        out.flag(is_finer := self._is_last and not is_clear and bits >= _LEAST_FINER)
        for each in close if is_finer else ():
            write_finer(out, each, mix(keys_of(each), self._salt + 1), self._readings[each], bits)


def _finer_bits(forecasts: list[float], first_copy: float) -> float:
    """For each of the close views. The least forecast is too often a low reading to go by alone."""
    if not forecasts:
        return 0
    stake = min(statistics.geometric_mean(forecasts), first_copy)
    affordable = _FINER_SHARE * first_copy + _FINER_SAVING * max(first_copy - min(forecasts), 0)
    return float(min(_FINER_FACTOR * stake ** (2 / 3), affordable / len(forecasts)))
