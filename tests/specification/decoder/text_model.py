"""codes.md, "Text model"."""

from bisect import bisect_right
from collections import Counter
from dataclasses import dataclass, field
from itertools import accumulate, product
from math import ceil

from .range_coder import RangeStream
from .subsets import complement, subset

COLUMN, OVER, AFTER = 0x1F << 48, 0x3FF << 53, 0xFF << 40
MASKS = (0, COLUMN, 2**8 - 1, 2**16 - 1, OVER, 2**24 - 1, OVER + AFTER, 2**32 - 1, 2**40 - 1)
GRADES_FROM = (0, 1, 2, 3, 4, 6, 9, 17, 41, 241)


def modelled_text(bits, size, known):
    primer = _primer(known, size)
    present = {0, 10, *primer}
    others = complement(present, 256)
    alphabet = sorted(present | {others[place] for place in subset(bits, len(others))})
    coder, model = RangeStream(bits), Model(alphabet, len(primer) + size)
    symbols, text = [alphabet.index(byte) for byte in primer], [None] * size
    model.walk(symbols[:-2048], 64, learns=False)
    model.walk(symbols[-2048:], 64)
    model.walk(text, ceil(size / ceil(size / 1500)), coder=coder)
    return bytes(alphabet[symbol] for symbol in text)


def _primer(known, size):
    def lines(strings):
        return b"".join(each + b"\n" for each in strings)

    room = min(400_000, 64_000 + 200 * size)
    probe = known[:: len(known) // 256 + 1]
    total = len(lines(probe)) * len(known) // max(len(probe), 1)
    return lines(known[:: total // room + 1])[:room]


def _grade(number):
    return bisect_right(GRADES_FROM, number) - 1


@dataclass
class Slot:
    owner: int = 0
    count: Counter = field(default_factory=Counter)
    total: int = 0
    variety: int = 0


class Lane:
    """A stretch of the text, and what the phases of the current step have found for it."""

    def __init__(self, start, line_feed):
        self.at, self.line_feed, self.line, self.above = start, line_feed, [], [line_feed]
        self.slots = self.cases = self.shares = self.base = self.symbol = None

    def names(self):
        column = len(self.line)
        situation = min(column, 31) << 48
        for back, symbol in enumerate(reversed(self.line[-5:])):
            situation |= (symbol + 1) % 256 << 8 * back
        if self.above[:column] == self.line:
            over = self.above[column]
            after = over if over == self.line_feed else self.above[column + 1]
            situation |= over << 55 | (after == self.line_feed) << 54 | 1 << 53 | after << 40
        for context, mask in enumerate(MASKS):
            hashed = ((situation & mask) * 0x2545F4914F6CDD1D + context) * 0x369DEA0F31A53F85
            signed = (hashed + 2**63) % 2**64 - 2**63
            yield (signed ^ signed >> 29) % 2**62 | 1

    def advance(self):
        self.at += 1
        self.line.append(self.symbol)
        if self.symbol == self.line_feed:
            self.above, self.line = self.line, []


class Model:
    def __init__(self, alphabet, length):
        self.symbols, self.line_feed = len(alphabet), alphabet.index(10)
        self.slots, self.room = {}, min(8 * length + 1024, 2**25 // max(len(alphabet), 32))
        cases = list(product(range(9), range(10), range(10)))
        self.credit = {(k, t, v): 4.0 * t / (t + v + 1) for k, t, v in cases}
        self.tries = dict.fromkeys(cases, 4.0)

    def walk(self, text, lane_length, learns=True, coder=None):
        """One pass. With a coder, it fills in the text."""
        lanes = [Lane(start, self.line_feed) for start in range(0, len(text), lane_length)]
        for _ in range(lane_length):
            lanes = [lane for lane in lanes if lane.at < len(text)]
            self.find(lanes)
            for lane in lanes:
                if learns:
                    self.blend(lane)
                if coder:
                    text[lane.at] = coder.weighted(self.weights(lane))
                lane.symbol = text[lane.at]
            for lane in lanes if learns else ():
                self.learn(lane)
            self.count(lanes)
            for lane in lanes:
                lane.advance()

    def find(self, lanes):
        names, owned = [list(lane.names()) for lane in lanes], {}
        for name in sorted(set().union(*names), reverse=True):
            place = (name >> 20) % self.room
            if place not in self.slots:
                self.slots[place] = Slot(name)
            # What is counted in a slot outside the table is forgotten after this step.
            owned[name] = self.slots[place] if self.slots[place].owner == name else Slot()
        for lane, asked in zip(lanes, names, strict=True):
            lane.slots = [owned[name] for name in asked]

    def blend(self, lane):
        lane.cases = [(k, _grade(slot.total), _grade(slot.variety)) for k, slot in enumerate(lane.slots)]
        lane.shares, left = [0.0] * 9, 1.0
        for k in reversed(range(9)):
            trust = min(self.credit[lane.cases[k]] / self.tries[lane.cases[k]], 0.998)
            left *= 1.0 - trust
            lane.shares[k] = trust * left / (1.0 - trust) / max(lane.slots[k].total, 1)
        lane.base = left / self.symbols

    def weights(self, lane):
        weights = [lane.base] * self.symbols
        for slot, share in zip(lane.slots, lane.shares, strict=True):
            for symbol, count in slot.count.items():
                weights[symbol] += count * share
        return weights

    def learn(self, lane):
        earned = [slot.count[lane.symbol] * lane.shares[k] for k, slot in enumerate(lane.slots)]
        so_far = [each + lane.base for each in accumulate(earned)]
        for k, case in enumerate(lane.cases):
            self.credit[case] += earned[k] / so_far[8]
            self.tries[case] += so_far[k] / so_far[8]

    def count(self, lanes):
        seen = [(slot, lane.symbol) for lane in lanes for slot in lane.slots]
        for slot, symbol in seen:
            slot.variety += symbol not in slot.count
        for slot, symbol in seen:
            slot.count[symbol] += 1
            slot.total += 1
        for slot, _ in seen:
            if slot.total > 20_000:
                slot.count = Counter({symbol: count - count // 2 for symbol, count in slot.count.items()})
                slot.total = slot.count.total()
