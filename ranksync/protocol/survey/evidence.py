"""One question about some views, and its answer.

    server   each view, with a coarse sketch of its keys
    client   for each view that may be the cheapest, the sketch's reading; and if it is not clear which is, or
             whether any beats a first copy, the size of its own set and a finer sketch

So a clear case costs about 10 bytes a view, and a close one spends a small share of what is at stake.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from ranksync.arrays import Keys
from ranksync.model.keys import mix
from ranksync.protocol.reconcile.sketch import Sketch, Sketcher
from ranksync.protocol.survey.views import Prospect, Way, magnitude, read_magnitude, write_magnitude
from ranksync.protocol.survey.wire_constants import FINEST_SURVEY, MOST_OTHER_KEYS, SURVEY_COUNTERS
from ranksync.wire.bits import BitReader, BitWriter

_CLOSE = (
    5  # times the best forecast; two coarse readings are further apart than that by chance one time in 30
)
_FINER_SHARE = 0.02  # of the best forecast, for all finer sketches together

BYTES_A_BIT = 75
"""Of a file, for which making its other views takes as long at the two ends as a bit takes at 64 kbit/s."""


@dataclass(frozen=True)
class _ViewSketcher(Sketcher):
    def counters(self, grade: int) -> int:
        return SURVEY_COUNTERS << grade


def _sketcher(prospect: Prospect) -> Sketcher:
    """Sized by the size as the client reads it."""
    return _ViewSketcher(2 << (magnitude(prospect.size) + 1) // 2)


class Question(NamedTuple):
    sketches: dict[Prospect, Sketch]
    salt: int


def write_question(out: BitWriter, views: dict[Prospect, Keys], fields: int, salt: int) -> None:
    out.exp_golomb(len(views) - 1)
    for prospect, keys in views.items():
        prospect.write(out, fields)
        _sketcher(prospect).write(out, mix(keys, salt))


def read_question(message: BitReader, fields: int, salt: int) -> Question:
    sketches = {}
    for _ in range(message.exp_golomb(MOST_OTHER_KEYS + len(Way) - 1) + 1):
        prospect = Prospect.read(message, fields)
        sketches[prospect] = _sketcher(prospect).read(message)
    return Question(sketches, salt)


class Witness:
    """The client, which answers each question in the light of the earlier ones."""

    def __init__(self, size: int) -> None:
        """`size` is the copy's, in bytes."""
        self._size, self._best, self._first_copy = size, math.inf, math.inf

    def answer(self, out: BitWriter, question: Question, keys_of: Callable[[Prospect], Keys]) -> None:
        keys, readings, forecasts = {}, {}, {}
        for prospect, sketch in question.sketches.items():
            self._first_copy = min(self._first_copy, prospect.whole_bits)
            if self._best * BYTES_A_BIT > self._size:  # or no further view could repay the time that it takes
                keys[prospect] = mix(keys_of(prospect), question.salt)
                readings[prospect] = sketch.distance(keys[prospect]).count
                forecasts[prospect] = prospect.forecast(readings[prospect] / 2)
                self._best = min(self._best, forecasts[prospect])
        stake = min(self._best, self._first_copy)
        close = [prospect for prospect, bits in forecasts.items() if bits <= _CLOSE * stake]
        for prospect in question.sketches:
            out.flag(prospect in close)
            if prospect in close:
                write_magnitude(out, readings[prospect])
        is_clear = len(close) == 1 and _CLOSE * stake < self._first_copy
        bits = _FINER_SHARE * stake / max(len(close), 1)
        out.flag(is_finer := not is_clear and all(_sketcher(each).bits(0) <= bits for each in close))
        for prospect in close if is_finer else ():
            out.exp_golomb(len(keys[prospect]))
            sketcher = _sketcher(prospect)
            sketcher.write(out, mix(keys[prospect], 1), min(sketcher.grade_for(bits), FINEST_SURVEY))


def read_answer(message: BitReader, views: dict[Prospect, Keys], salt: int) -> dict[Prospect, float]:
    """For each view that may be the cheapest, about how many of its keys the client lacks."""
    readings = {prospect: read_magnitude(message) for prospect in views if message.flag()}
    if not message.flag():
        return {prospect: reading / 2 for prospect, reading in readings.items()}
    lacking = {}
    for prospect, reading in readings.items():
        surplus = prospect.size - message.exp_golomb(1 << 40)
        finer = _sketcher(prospect).read(message).distance(mix(mix(views[prospect], salt), 1))
        distance = (finer.count * finer.counters + reading * SURVEY_COUNTERS) / (
            finer.counters + SURVEY_COUNTERS
        )
        lacking[prospect] = (max(distance, abs(surplus)) + surplus) / 2
    return lacking
