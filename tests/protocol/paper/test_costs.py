"""Costs agree with the figures worked out for these protocols, and with the paper's bounds."""

from collections import Counter

import numpy as np
import pytest

from ranksync.demo import bounds, damage
from ranksync.protocol.paper.deletions import block, identical, limited_feedback
from ranksync.protocol.paper.insertions import insertion_anchors, insertion_block, insertion_set
from ranksync.protocol.paper.reorderings import translocation, translocation_swapped, transposition
from tests.protocol.paper.support import VARIANTS, sync_symbols

DAMAGE = {
    "scattered": damage.delete_scattered,
    "block": damage.delete_block,
    "move": damage.move_one,
    "swap": damage.swap_two,
}


def costs(module, n, d, runs):
    """Forward bits, feedback bits and rounds, a row a run."""
    variant = next(variant for variant in VARIANTS if variant.module is module)
    rng = np.random.default_rng(n + d)
    whole = rng.permutation(n)  # costs depend on where the damage is, and not on the symbols
    meters = (
        sync_symbols(module, *variant.pair(whole, DAMAGE[variant.damage](whole, d, rng)))[1]
        for _ in range(runs)
    )
    return np.array([(meter.forward_bits, meter.feedback_bits, meter.round_trips) for meter in meters])


@pytest.mark.parametrize(
    ("module", "n", "d", "expected"),
    [
        (identical, 1_000, 10, [100, 78, 1]),
        (identical, 1_000_000, 10, [200, 178, 1]),
        (transposition, 1_000, 1, [29 + 38 + 48, 0, 1]),
        (transposition, 65_536, 1, [47 + 62 + 78, 0, 1]),
        (transposition, 1_000_000, 1, [59 + 78 + 98, 0, 1]),
        (insertion_set, 65_536, 10, [139, 0, 1]),
    ],
)
def test_fixed_costs(module, n, d, expected):
    assert costs(module, n, d, runs=1).tolist() == [expected]


@pytest.mark.parametrize(
    ("module", "n", "d", "runs", "expected"),
    [
        (limited_feedback, 1_000, 10, 200, (278, 38.5, 7.5)),
        (limited_feedback, 65_536, 2, 60, (91.9, 6.0, 3.0)),
        (limited_feedback, 65_536, 10, 40, (488, 40.0, 7.9)),
        (block, 1_000, 8, 200, (92.6, 3.5, 4.5)),
        (translocation, 1_000, 1, 1_000, (49.5, 5.9, 3.0)),
        (translocation_swapped, 65_536, 1, 100, (38.0, 83.0, 3.0)),
        (insertion_anchors, 65_536, 10, 40, (374, 40.1, 7.9)),
        (insertion_block, 65_536, 8, 100, (71.7, 3.5, 3.5)),
    ],
)
def test_mean_costs(module, n, d, runs, expected):
    """Within three standard errors of this sample, plus 2% for the error of the expected figures."""
    sample = costs(module, n, d, runs)
    allowed = 3 * sample.std(axis=0, ddof=1) / runs**0.5 + 0.02 * np.array(expected)
    assert (abs(sample.mean(axis=0) - expected) <= allowed).all(), sample.mean(axis=0)


def test_a_single_run_can_exceed_the_bound_on_the_mean():
    x = np.arange(65_536)
    _, meter = sync_symbols(limited_feedback, x, x[2:])
    assert (meter.forward_bits, meter.feedback_bits, meter.round_trips) == (257, 45, 16)


@pytest.mark.parametrize(
    ("function", "n", "d", "expected"),
    [
        (bounds.identical, 1_000, 10, (99.6, 99.6, 77.8)),
        (bounds.limited_feedback, 1_000_000, 100, (1993, 8497, 594)),
        (bounds.block, 65_536, 100, (541, 940, 13.2)),
        (bounds.translocation, 1_000, 1, (19.9, 59.8, 6)),
        (bounds.translocation_swapped, 65_536, 1, (32, None, None)),
        (bounds.transposition, 65_536, 1, (31, 192, 0)),
        (bounds.scattered_insertions, 65_536, 10, (138.2, None, None)),
        (bounds.block_insertion, 65_536, 8, (16, None, None)),
    ],
)
def test_bounds(function, n, d, expected):
    found = function(n, d)
    for bound, figure in zip((found.genie, found.forward, found.feedback), expected, strict=True):
        assert bound == (figure and pytest.approx(figure, rel=0.003))


@pytest.mark.parametrize(("kind", "outcomes"), [("scattered", 6), ("block", 3), ("move", 9), ("swap", 6)])
def test_damage_is_uniform(kind, outcomes):
    rng = np.random.default_rng(3)
    counts = Counter(tuple(DAMAGE[kind](np.arange(4), 2, rng)) for _ in range(300 * outcomes))
    assert len(counts) == outcomes
    assert all(240 <= count <= 360 for count in counts.values())
