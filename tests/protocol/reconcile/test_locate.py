import itertools

import numpy as np
import pytest

from ranksync.protocol.reconcile.context import Context
from ranksync.protocol.reconcile.costs.cost_model import CostModel
from ranksync.protocol.reconcile.sketch import Estimate, Sketcher
from ranksync.protocol.reconcile.syndromes import locate, reed_solomon
from ranksync.protocol.reconcile.syndromes.field import field_of
from ranksync.protocol.reconcile.syndromes.plan import Plan
from ranksync.wire.bits import BitReader, BitWriter
from ranksync.wire.memory import run


def decoded(bits, differences, counts, erased=None):
    field, erased = field_of(bits), np.zeros(differences.shape, bool) if erased is None else erased
    sums = reed_solomon.syndromes(field, differences, 0, counts.max())
    sums[np.arange(counts.max()) >= counts[:, None]] = 0
    result = reed_solomon.decode(field, sums, counts, erased)
    found = np.zeros_like(differences)
    found[result.rows, result.slots] = result.differences
    return result.solved, found


@pytest.mark.parametrize("bits", [5, 12, 22, 31])
def test_products_are_exact(bits):
    field = field_of(bits)
    left, right = np.random.default_rng(bits).integers(field.prime - 9, field.prime, (2, 3, 1024))
    assert (field.product(left, right.T) == left.astype(object) @ right.T.astype(object) % field.prime).all()
    assert (field.inverse(left) * left % field.prime == 1).all()


def test_every_pattern_of_up_to_three_errors_is_found():
    patterns = [slots for size in range(4) for slots in itertools.combinations(range(30), size)]
    differences = np.zeros((len(patterns), 30), np.int64)
    for row, slots in enumerate(patterns):
        differences[row, list(slots)] = 1 + row % 30
    solved, found = decoded(5, differences, np.full(len(patterns), 7))
    assert solved.all()
    assert (found == differences).all()


@pytest.mark.parametrize(("bits", "size"), [(6, 60), (11, 2038), (17, 5000), (31, 3000)])
def test_an_error_takes_two_syndromes_and_an_erasure_one(bits, size):
    rng, differences, erased = (
        np.random.default_rng(bits),
        np.zeros((40, size), np.int64),
        np.zeros((40, size), bool),
    )
    errors, erasures = rng.integers(6, 12, 40), rng.integers(0, 30, 40)
    for row in range(40):
        slots = rng.choice(size, errors[row] + erasures[row], replace=False)
        differences[row, slots] = rng.integers(1, field_of(bits).prime, len(slots))
        erased[row, slots[errors[row] :]] = True
        differences[row, slots[errors[row] :: 3]] = 0  # suspected wrongly
    solved, found = decoded(bits, differences, 2 * errors + erasures, erased)
    assert solved.all()
    assert (found == differences).all()
    assert decoded(bits, differences, 2 * errors + erasures - 1, erased)[0].sum() <= 1


def test_as_many_syndromes_as_entries_settle_anything():
    differences = np.random.default_rng(1).integers(0, 31, (5, 30))
    solved, found = decoded(5, differences, np.full(5, 30))
    assert solved.all()
    assert (found == differences).all()


@pytest.mark.parametrize("lockstep", [False, True])
@pytest.mark.parametrize("plan", [Plan(8, 40, 4), Plan(14, 1, 100)])
def test_a_search_that_starts_too_shallow_asks_for_more(plan, lockstep):
    rng = np.random.default_rng(2)
    theirs = rng.integers(0, plan.prime, 10_000)
    mine, wrong = theirs.copy(), np.sort(rng.choice(10_000, 200, replace=False))
    mine[wrong] = (mine[wrong] + 1) % plan.prime

    def decoder(link):
        return locate.decoder(link, plan, mine, CostModel(Context(link, 0, lockstep), lambda plan, errors: 0))

    found, meter = run(lambda link: locate.encoder(link, plan, theirs), decoder)
    assert found.positions.tolist() == wrong.tolist()
    assert (found.vector == theirs).all()
    assert 1 < meter.round_trips <= 6


@pytest.mark.parametrize("differences", [0, 1, 50, 20_000])
def test_a_sketch_estimates_the_difference(differences):
    keys, sketcher = np.random.default_rng(3).integers(0, 2**64, 30_000, np.uint64), Sketcher(60_000)
    sketcher.write(out := BitWriter(), keys[differences:], grade=4)
    estimate = sketcher.read(BitReader(out.to_bytes())).distance(keys)
    assert estimate.bound(-3).count <= differences <= estimate.bound(3).count


def test_a_difference_in_size_sharpens_an_estimate_near_it():
    assert Estimate(90, 16).given_surplus(100).count == 100
    assert Estimate(900, 16).given_surplus(100).count == pytest.approx(900, rel=0.15)
