"""The paper's protocols over n and d, in memory, beside their bounds."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import fmean

import numpy as np

import ranksync
from ranksync.demo.bounds import Bounds
from ranksync.demo.damage import CASES, Case, move_one, swap_two

LENGTHS = (100, 1000, 10_000, 100_000)
COUNTS = (1, 2, 5, 10, 30, 100)
FIXED_LENGTH, FIXED_COUNT = 10_000, 10


@dataclass(frozen=True)
class Point:
    title: str
    n: int
    d: int
    forward: float
    feedback: float
    bounds: Bounds


def measure() -> Iterator[Point]:
    """Each case over n at a fixed d, and over d at a fixed n where d applies."""
    for case in CASES:
        if case.damage in (move_one, swap_two):
            sizes = [(n, 1) for n in LENGTHS]
        else:
            sizes = sorted({(n, FIXED_COUNT) for n in LENGTHS} | {(FIXED_LENGTH, d) for d in COUNTS})
        for n, d in sizes:
            yield _point(case, n, d)


def _point(case: Case, n: int, d: int) -> Point:
    rng, catalog, costs = np.random.default_rng([n, d]), case.catalog(n), []
    for _ in range(min(max(600_000 // n, 20), 200)):
        true, copy = case.make(n, d, rng)
        report = ranksync.sync(copy, true, protocol=case.protocol, strict=True, catalog=catalog)
        costs.append((report.forward_bits, report.feedback_bits))
    forward, feedback = map(fmean, zip(*costs, strict=True))
    return Point(case.title, n, d, forward, feedback, case.bounds(n, d))


def rows(points: Sequence[Point]) -> Iterator[list[str]]:
    yield ["Protocol", "n", "d", "Genie", "Forward", "Paper's bound", "Feedback", "Paper's bound"]
    for point in points:
        bits = (
            point.bounds.genie,
            point.forward,
            point.bounds.forward,
            point.feedback,
            point.bounds.feedback,
        )
        yield [
            point.title,
            f"{point.n:,}",
            str(point.d),
            *("" if each is None else f"{each:,.1f}" for each in bits),
        ]
