"""cell-format.md, "Residuals". Each code gives a dict from rows, ascending, to what it has for them."""

from collections import Counter, defaultdict
from itertools import accumulate

from .bits import coarsen, require, unzigzag
from .contexts import read_context
from .numbers import numbers
from .subsets import positions

SPARSE, DENSE, ADAPTIVE = range(3)


def residuals(bits, sheet, rows):
    found = [0] * len(rows)
    if rows and bits.flag():
        code = bits.choice(3)
        if code == SPARSE:
            places = positions(bits, bits.natural(len(rows) - 1) + 1, len(rows))
            for place, value in zip(places, _values(bits, len(places), 1), strict=True):
                found[place] = value
        elif code == DENSE:
            found = _values(bits, len(rows), 0)
        else:
            found = _adaptive(bits, sheet, rows)
    return dict(zip(rows, found, strict=True))


def zeros_and_others(bits, sheet, rows):
    """The rows whose residual is 0, and the rest."""
    found = residuals(bits, sheet, rows)
    return [row for row in rows if not found[row]], [row for row in rows if found[row]]


def _values(bits, count, least):
    signs = bits.choice(3)
    found = [each + least for each in (numbers(bits, count, 2**63 - 2) if bits.flag() else [0] * count)]
    return [(each, -each, unzigzag(each))[signs] for each in found]


def _adaptive(bits, sheet, rows):
    precision = (1, 2, 3, 7)[bits.choice(4)]
    most = coarsen(2**62 - 1, precision)
    low = bits.signed(most)
    alphabet = bits.natural(min(398, most - low)) + 2
    contexts = [read_context(bits, sheet) for _ in range(bits.natural(2))]
    require(sheet.coder, "the sheet has no range stream")
    symbols, counts = [None] * len(rows), defaultdict(lambda: [0] * alphabet)

    def class_of(place, context):
        if context is not None:
            return context[rows[place]]
        if place % 16 == 0:
            return 31
        return symbols[place - 1] if alphabet < 32 else symbols[place - 1] * 31 // alphabet

    for block in _blocks(len(rows)):
        states = {place: tuple(class_of(place, context) for context in contexts) for place in block}
        weights = {state: _weights(counts, state, -low) for state in set(states.values())}
        for place, state in states.items():
            symbols[place] = sheet.coder.weighted(weights[state])
            for level in range(len(state) + 1):
                counts[state[:level]][symbols[place]] += 1
    return [bits.refine(symbol + low, precision) for symbol in symbols]


def _blocks(count):
    done = 0
    for first in range(16):
        left = range(first, count, 16)
        while left:
            block = left[: min(done // 3 + 2, 16384)]
            yield block
            left, done = left[len(block) :], done + len(block)


def _weights(counts, state, zero):
    root, total = counts[()], sum(counts[()])
    spill = [0.0 if symbol == zero else count * 0.125 for symbol, count in enumerate(root)]
    spill.append(0.0)  # for the symbols beyond either end, since index -1 is this one too
    weights = [
        (count - 2 * spill[symbol] + 2 / len(root) + spill[symbol - 1] + spill[symbol + 1]) / (total + 2)
        for symbol, count in enumerate(root)
    ]
    for level in range(1, len(state) + 1):
        here, total = counts[state[:level]], sum(counts[state[:level]])
        weights = [(count + 3 * weight) / (total + 3) for count, weight in zip(here, weights, strict=True)]
    return weights


def repeats(bits, sheet, rows, known, read_fresh):
    """`read_fresh` takes the fresh rows, and gives their cells."""
    fresh, others = zeros_and_others(bits, sheet, rows)
    by_distance = others and bits.flag()
    codes = residuals(bits, sheet, others)
    cells = read_fresh(fresh)
    if by_distance:
        distances, earlier = dict(zip(others, accumulate(codes.values()), strict=True)), list(known)
        for row in rows:
            if row in distances:
                require(1 <= distances[row] <= len(earlier), "a repeat is out of range")
                cells[row] = earlier[-distances[row]]
            earlier.append(cells[row])
    else:
        dictionary = [cell for cell, _ in Counter(known).most_common()] + list(cells.values())
        for row, code in codes.items():
            require(0 <= code < len(dictionary), "a repeat is out of range")
            cells[row] = dictionary[code]
    return {row: cells[row] for row in rows}
