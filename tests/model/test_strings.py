import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from ranksync.arrays import MISSING
from ranksync.model.strings import BATCH, Strings

lists = st.lists(st.sampled_from([b"", b"\n", b"a\nb", b"x" * 200]) | st.binary(max_size=5), max_size=12)


@given(lists, st.data())
def test_it_behaves_as_the_list_that_it_was_made_of(items, data):
    strings, part = Strings.of(items), data.draw(st.slices(len(items) + 1))
    assert list(strings) == [strings[at] for at in range(-len(items), 0)] == items
    assert list(strings[part]) == items[part]
    assert strings.size == sum(map(len, items))
    assert strings.has_line_feeds == any(b"\n" in item for item in items)


@given(lists, lists, st.randoms())
def test_merging_takes_old_strings_by_position_and_fresh_ones_in_turn(old, fresh, rng):
    sources = [rng.randrange(len(old)) for _ in old] + [MISSING] * len(fresh)
    rng.shuffle(sources)
    remaining = iter(fresh)
    merged = Strings.of(old).merge(np.array(sources, np.int64), Strings.of(fresh))
    assert merged == Strings.of(next(remaining) if at == MISSING else old[at] for at in sources)


@given(st.binary(max_size=30), st.lists(st.tuples(st.integers(0, 30), st.integers(0, 30)), max_size=6))
def test_spans_may_be_empty_touch_or_overlap(data, pairs):
    bounds = np.sort(np.minimum(np.array(pairs, np.int64).reshape(-1, 2), len(data)))
    assert Strings.of_spans(data, *bounds.T) == Strings.of(data[start:end] for start, end in bounds)


def test_a_long_array_is_shuffled_batch_by_batch():
    items = [b"%d" % number * (number % 7) for number in range(3 * BATCH + 5)]
    order = np.random.default_rng(0).permutation(len(items))
    assert list(Strings.of(items).take(order)) == [items[at] for at in order]
