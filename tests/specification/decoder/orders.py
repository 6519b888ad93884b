"""codes.md, "Orders"."""

from itertools import pairwise

from .bits import require, unzigzag, width
from .numbers import numbers
from .range_coder import RangeStream
from .subsets import complement, subset

SORT_KEYS = (lambda name: name, bytes.lower, lambda name: (len(name), name))


def apply(places, entries):
    return [entries[place] for place in places]


def permutation(bits, n):
    return _ascending_runs(bits, n) if bits.flag() else _piles(bits, n)


def _ascending_runs(bits, n):
    runs = bits.natural(min(n, 2**18) - 1) + 1
    if runs == 1:
        return list(range(n))
    lengths = [each + 1 for each in numbers(bits, runs, n)]
    coder = RangeStream(bits)
    run = [coder.weighted(lengths) for _ in range(n)]
    return sorted(range(n), key=run.__getitem__)


def _piles(bits, n):
    pile_bits = width((n + 63) // 64)
    piles = [[] for _ in range(2**pile_bits)]
    for value in range(n):
        piles[bits.uint(pile_bits)].append(value)
    require(all(len(pile) == len(range(j, n, len(piles))) for j, pile in enumerate(piles)), "uneven piles")
    coder = RangeStream(bits)
    return [_draw(coder, piles[place % len(piles)]) for place in range(n)]


def _draw(coder, pile):
    return pile.pop(coder.uniform(len(pile)))


def within(bits, groups):
    coder, found = RangeStream(bits), []
    for group in map(list, groups):
        if len(group) <= 256:
            found += [_draw(coder, group) for _ in range(len(group))]
        else:
            found += apply(permutation(bits, len(group)), group)
    return found


def order(bits, names):
    code = bits.choice(3)
    if code == 0:
        return _moves(bits, len(names))
    if code == 1:
        return _runs(bits, len(names))
    return _outright(bits, names)


def _moves(bits, n):
    moved = subset(bits, n)
    distances = numbers(bits, len(moved), 2 * n)
    values = {place: (place + unzigzag(code)) % n for place, code in zip(moved, distances, strict=True)}
    require(len(set(values.values())) == len(moved), "an order repeats a value")
    others = iter(complement(values.values(), n))
    return [values[place] if place in values else next(others) for place in range(n)]


def _runs(bits, n):
    runs = list(pairwise([0, *(cut + 1 for cut in subset(bits, n - 1)), n]))
    if bits.flag():
        ranks = permutation(bits, len(runs))
    else:
        ranks = [j + unzigzag(code) for j, code in enumerate(numbers(bits, len(runs), 2 * len(runs)))]
        require(sorted(ranks) == list(range(len(runs))), "an order repeats a value")
    found, value = [0] * n, 0
    for _, (start, end) in sorted(zip(ranks, runs, strict=True)):
        found[start:end] = range(value, value + end - start)
        value += end - start
    return found


def _outright(bits, names):
    rule, things = bits.choice(7), list(range(len(names)))
    if rule < 6:
        things.sort(key=lambda thing: SORT_KEYS[rule % 3](names[thing]), reverse=rule >= 3)
    return apply(permutation(bits, len(names)), things)
