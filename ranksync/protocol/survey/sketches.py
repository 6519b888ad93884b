"""Two sketches of a view's set of keys, for two sets that are close and for two that are far apart.

The tug-of-war sketch (`reconcile/sketch.py`) has the same relative error whatever the distance, which is too
much where most keys differ and the question is whether a few are shared. There a b-bit MinHash (Li and König)
does better: two bits of the next key after each of some fixed points, which agree as often as the sets share
a key.
"""

from dataclasses import dataclass

import numpy as np

from ranksync.arrays import Ints, Keys, sort_spread
from ranksync.protocol.reconcile.sketch import Sketcher
from ranksync.protocol.survey.views import Prospect, magnitude, read_magnitude, write_magnitude
from ranksync.protocol.survey.wire_constants import (
    FINEST_SURVEY,
    MINHASH_BITS,
    MINHASH_POINTS,
    SURVEY_COUNTERS,
)
from ranksync.wire.bits import BitReader, BitWriter

_FAR = 0.3  # the distance, as a share of a set, from which a MinHash is the more precise for its bits
_UNEQUAL = 0.25  # of a set; a smaller difference of sizes may be no more than their rounding


@dataclass(frozen=True)
class _ViewSketcher(Sketcher):
    def counters(self, grade: int) -> int:
        return SURVEY_COUNTERS << grade


def sketcher_for(prospect: Prospect) -> Sketcher:
    """Sized by the size as the client reads it."""
    return _ViewSketcher(2 << (magnitude(prospect.size) + 1) // 2)


def write_finer(out: BitWriter, prospect: Prospect, keys: Keys, reading: float, bits: float) -> None:
    """The client's set, in about that many bits. `reading` is its distance by the coarse sketch."""
    write_magnitude(out, len(keys) ** 2)
    out.flag(is_far := reading > _FAR * prospect.size)
    if is_far:
        grade = min(max(int(bits / MINHASH_BITS / MINHASH_POINTS).bit_length() - 1, 0), FINEST_SURVEY)
        out.exp_golomb(grade)
        out.uints(_minhash(keys, grade), MINHASH_BITS)
    else:
        sketcher_for(prospect).write(out, keys, min(sketcher_for(prospect).grade_for(bits), FINEST_SURVEY))


def read_finer(message: BitReader, prospect: Prospect, keys: Keys, reading: float) -> float:
    """About how many of these keys the client lacks."""
    mine, theirs = len(keys), read_magnitude(message) ** 0.5
    theirs = theirs if abs(theirs - mine) > _UNEQUAL * mine else mine
    if message.flag():
        own, chance = _minhash(keys, message.exp_golomb(FINEST_SURVEY)), 0.5**MINHASH_BITS
        jaccard = max(float((own == message.uints(len(own), MINHASH_BITS)).mean()) - chance, 0) / (1 - chance)
        return max(mine - jaccard * (mine + theirs) / (1 + jaccard), 0)
    finer = sketcher_for(prospect).read(message).distance(keys)
    distance = (finer.count * finer.counters + reading * SURVEY_COUNTERS) / (finer.counters + SURVEY_COUNTERS)
    return (max(distance, abs(mine - theirs)) + mine - theirs) / 2


def _minhash(keys: Keys, grade: int) -> Ints:
    sort_spread(ascending := np.append(keys, np.uint64((1 << 64) - 1)))
    count = MINHASH_POINTS << grade
    points = np.arange(count, dtype=np.uint64) * np.uint64((1 << 64) // count)
    return (ascending[np.searchsorted(ascending, points)] % np.uint64(1 << MINHASH_BITS)).astype(np.int64)
