"""What a text costs by context mixing, and when that is worth its time. All of it is free to tune."""

import zstandard

from ranksync.model.document import Document
from ranksync.model.ranking import once
from ranksync.protocol.coding import mixing
from ranksync.protocol.wire_constants import MOST_MIXING_WORK
from ranksync.wire.bits import BitWriter

# Mixing saves about a quarter of a patch's bytes, and takes 4 microseconds a byte at the two ends together.
# A second is worth the 8,000 bytes that 64 kbit/s carries in it.
_WORK_A_BYTE = 8
_SMALL_FILE = 1 << 20  # bytes; up to here, bytes saved count for more than the second that they take
_SMALL_FILE_WORK = 400_000  # it keeps a pull of such a file under 3 s
_MIXED_SAMPLE, _QUICK_SAMPLE = 1 << 15, 1 << 21  # bytes; each takes some 50 ms
_QUICK_LEVEL = 6  # of Zstandard
_BEST_LEVEL = 0.85  # of its bytes: about what the best of the general compressors takes


def mixing_budget(size: int, rival_bytes: float) -> int:
    """The work that is worth spending on a file of that size, to beat a message of that length."""
    return min(
        max(int(_WORK_A_BYTE * rival_bytes), _SMALL_FILE_WORK * (size <= _SMALL_FILE)), MOST_MIXING_WORK
    )


def is_dear(plan: mixing.DeltaPlan) -> bool:
    """Whether it takes seconds, which only the bytes that it saves can justify."""
    return len(plan.new) > _SMALL_FILE and plan.mixed > _SMALL_FILE_WORK


@once
def text_bits(document: Document) -> float:
    """About what its bytes take whole: what a sample takes, scaled by how Zstandard does on the two."""

    def middle(size: int) -> bytes:
        start = max(len(document.data) - size, 0) // 2
        return document.data[start : start + size]

    def quick_bits(sample: bytes) -> int:
        return 8 * len(zstandard.compress(sample, _QUICK_LEVEL))

    size, short, long = len(document.data), middle(_MIXED_SAMPLE), middle(_QUICK_SAMPLE)
    bits = quick_bits(long) * size / max(len(long), 1)
    is_mixed = mixing.is_available() and size <= mixing_budget(size, bits / 8)
    if not (is_mixed and (plan := mixing.plan_delta(b"", short, len(short)))):
        return _BEST_LEVEL * bits
    mixing.write_delta(out := BitWriter(), plan)
    return bits * len(out) / quick_bits(short)
