"""codes.md, "Numbers"."""

from .bits import require
from .range_coder import RangeStream

RICE, EXP_GOLOMB, ADAPTIVE = range(3)


def numbers(bits, count, most):
    if not count:
        return []
    code = bits.choice(3)
    if code == ADAPTIVE:
        found = [bits.refine(coarse, 2) for coarse in _adaptive(bits, count)]
    else:
        shift = bits.natural(62)
        classes = [bits.unary() for _ in range(count)]
        if code == RICE:
            found = [(each << shift) + bits.uint(shift) for each in classes]
        else:
            require(max(classes) + shift <= 63, "a number has too many bits")
            found = [((2**each - 1) << shift) + bits.uint(each + shift) for each in classes]
    require(max(found) <= most, "a number is above its bound")
    return found


def _adaptive(bits, count):
    seen = [0.0] * (bits.choice(125) + 2)
    memory = (128, 512, 4096, 2**40)[bits.choice(4)]
    coder, found = RangeStream(bits), []
    while len(found) < count:
        size = min(len(found) // 2 + 4, max(count // 512, 32), count - len(found))
        weights = [each + 0.125 for each in seen]
        block = [coder.weighted(weights) for _ in range(size)]
        seen = [each * (memory / (memory + size)) + block.count(coarse) for coarse, each in enumerate(seen)]
        found += block
    return found
