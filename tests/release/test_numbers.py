"""The codes for numbers, reached through the gaps between the ranks of a table."""

from itertools import accumulate
from pathlib import Path
from random import Random

import pytest

from tests.release.peers import Pair
from tests.release.samples import lines


def drifting(drift: int) -> list[int]:
    """Gaps of 32 sizes, half of which grow commoner. The faster they do, the shorter the best memory."""
    random, sizes, count = Random(0), [2**power + 1 for power in range(1, 33)], 2000
    odds = ([1 + drift * at / count * (size % 2) for size in range(32)] for at in range(count))
    return [random.choices(sizes, weights)[0] for weights in odds]


GAPS = {
    "rice": lambda: Random(0).choices(range(2, 30), k=40),
    "exp-golomb": lambda: [2 + 3**power for power in range(36)],
    "memory 0": lambda: [2] * 300 + [40] * 300,
    "memory 1": lambda: drifting(16),
    "memory 2": lambda: drifting(1),
    "memory 3": lambda: drifting(0),
}


def pull_ranks(pair: Pair, folder: Path, ranks: list[int], path: str) -> None:
    source, copy = folder / "source.csv", folder / "copy.csv"
    source.write_bytes(lines([b"rank,name", *(b"%d," % rank for rank in ranks)]))
    pair.serve(source, column="name")
    pair.pull(copy, "whole", [path])
    assert copy.read_bytes() == source.read_bytes()


@pytest.mark.parametrize("code", GAPS)
def test_each_number_code(pair: Pair, tmp_path: Path, code: str) -> None:
    pull_ranks(pair, tmp_path, list(accumulate(GAPS[code]())), f"numbers: {code}")


def test_the_widest_steps_between_ranks(pair: Pair, tmp_path: Path) -> None:
    pull_ranks(pair, tmp_path, [-(1 << 60), 1 << 60, 1 << 60], "numbers: rice")
