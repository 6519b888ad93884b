"""The context-mixing coder: round trips, costs, bounds, damaged streams, and the stored format's bits."""

import hashlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bench.faults import mixed_streams
from ranksync.errors import ProtocolError
from ranksync.model.strings import Strings
from ranksync.protocol.coding import mixing
from ranksync.wire.bits import BitReader, BitWriter

pytestmark = pytest.mark.skipif(not mixing.is_available(), reason="the C loops are not built")

PLENTY = 1 << 20
quickly = settings(max_examples=60, deadline=None, derandomize=True)
texts = st.binary(max_size=60) | st.builds(
    lambda unit, times: unit.encode() * times, st.text('ab019,.:"\n \0', max_size=30), st.integers(1, 200)
)


def noise(seed, size):
    return hashlib.shake_128(seed.encode()).digest(size)


def table(rows, day=0):
    """Ranked names with scores, of which a fifth move each day. Made by hashing, so it never changes."""
    scored = []
    for row in range(rows):
        luck = noise(f"row {row}", 16)
        name = bytes(b"etaoinshrdlu"[byte % 12] for byte in luck[: 5 + luck[8] % 4])
        scored.append((int.from_bytes(luck[9:11]) + day * luck[11] * (luck[12] < 51), name))
    ranked = enumerate(sorted(scored, reverse=True), 1)
    return b"".join(b"%d,%s.example,%d\n" % (rank, name, score) for rank, (score, name) in ranked)


def records(count, day=0):
    return b"".join(
        b"\7\0" + (n * 300 + day * (n % 3)).to_bytes(6, "little") + noise(str(n), 3) for n in range(count)
    )


def delta(old, new, budget=PLENTY):
    out = BitWriter()
    mixing.write_delta(out, mixing.plan_delta(old, new, budget))
    return out


def check(out, read, expected):
    """The reader stops at the stream's last bit, whatever stands before and after it."""
    for after in (0, (1 << 40) - 1):
        message = BitWriter.choice(5, 8)
        message.extend(out)
        message.uint(after, 40)
        reader = BitReader(message.to_bytes())
        assert (reader.uint(3), read(reader), reader.uint(40)) == (5, expected, after)
    reader = BitReader(out.to_bytes())
    assert read(reader) == expected
    reader.end()


def delta_bytes(old, new, budget=PLENTY):
    out = delta(old, new, budget)
    work = mixing.plan_delta(old, new, budget).work
    assert work <= budget
    check(out, lambda reader: mixing.read_delta(reader, old, len(new), work), new)
    return len(out.to_bytes())


@quickly
@given(st.lists(texts, min_size=1, max_size=6), st.data())
def test_delta_round_trip(pieces, data):
    old, new = (b"".join(data.draw(st.lists(st.sampled_from(pieces), max_size=6))) for _ in range(2))
    assert delta_bytes(old, new) <= len(new) + 6


@quickly
@given(st.lists(st.tuples(texts, texts), max_size=5), texts, texts, st.sampled_from([0, 3000, PLENTY]))
def test_gaps_round_trip(pairs, last, reference, budget):
    parts, fills, out = [*(part for part, _ in pairs), last], [fill for _, fill in pairs], BitWriter()
    mixing.write_gaps(out, parts, fills, budget, reference)
    work, size = max(budget, mixing.gaps_work(fills)), sum(map(len, fills))
    check(out, lambda reader: mixing.read_gaps(reader, parts, size, work, reference), fills)


@quickly
@given(texts, texts, st.lists(texts, max_size=5))
def test_lines_round_trip(text, primer, olds):
    out, olds = BitWriter(), Strings.of(olds)
    mixing.write_lines(out, text, primer, PLENTY, olds)
    check(out, lambda reader: mixing.read_lines(reader, len(text), primer, PLENTY, olds), text)


def test_small_changes_cost_little():
    old = table(8000)
    assert delta_bytes(old, old) <= 2
    assert delta_bytes(old, old[:90_000] + b" changed" + old[90_000:]) <= 20
    assert delta_bytes(old, old[90_000:] + old[:90_000]) <= 16
    assert delta_bytes(b"", b"hello") <= 6


def test_a_small_change_primes_only_its_neighbourhood():
    old = noise("large", 4 << 20)
    new = old[:3_000_000] + old[2_999_000:2_999_100] + old[3_000_000:]
    plan = mixing.plan_delta(old, new, PLENTY)
    assert plan.mixed <= 100
    assert plan.work < 50_000
    assert delta_bytes(old, new) < 40


def test_ranks_that_all_shift_cost_little():
    rows = [row.split(b",", 1)[1] for row in table(2000).splitlines(keepends=True)]
    old, new = (b"".join(b"%d,%s" % pair for pair in enumerate(each, 1)) for each in (rows[1:], rows))
    assert delta_bytes(old, new) < 100


def test_a_tight_budget_takes_shorter_copies_and_then_declines():
    old = noise("old", 100_000)
    new = b"".join(old[at : at + 199] + b"!" for at in range(0, len(old), 200))
    assert mixing.plan_delta(old, new, PLENTY).mixed == len(new)
    assert mixing.plan_delta(old, new, 10_000).mixed <= 500
    assert delta_bytes(old, new, 10_000) < 1000
    assert mixing.plan_delta(old, new, 400) is None


def test_known_parts_and_the_reference_make_gaps_cheap():
    before, after, reference = (noise(seed, 3000) for seed in "abc")
    fills, out = [after[500:1500] + reference[100:1100]], BitWriter()
    mixing.write_gaps(out, [before, after], fills, PLENTY, reference)
    assert len(out) < 8 * 60


def test_old_selves_make_lines_cheap():
    olds = [noise(str(n), 8).hex().encode() for n in range(200)]
    olds = [*olds[:100], b"", *olds[100:]]
    text, sizes = b"\n".join(old[:3] + b"-" + old[4:] for old in olds), []
    for given_olds in ([], olds):
        out = BitWriter()
        mixing.write_lines(out, text, b"\n".join(sorted(olds)), PLENTY, Strings.of(given_olds))
        sizes.append(len(out))
    assert 3 * sizes[1] < sizes[0]


def test_the_reader_refuses_more_than_it_allows():
    old, new = table(300), table(300, day=1)
    data, work = delta(old, new).to_bytes(), mixing.plan_delta(old, new, PLENTY).work
    with pytest.raises(ProtocolError, match="too many bytes"):
        mixing.read_delta(BitReader(data), old, len(new) - 1, work)
    with pytest.raises(ProtocolError, match="too long"):
        mixing.read_delta(BitReader(data), old, len(new), work - 1)
    with pytest.raises(ProtocolError, match="too soon"):
        mixing.read_delta(BitReader(data[:-3]), old, len(new), work)
    with pytest.raises(ProtocolError, match="outside the old"):
        mixing.read_delta(BitReader(delta(old, old[1000:6000]).to_bytes()), old[:3000], PLENTY, PLENTY)
    with pytest.raises(ProtocolError, match="upgrade"):
        mixing.read_delta(BitReader(b"\x40"), old, PLENTY, PLENTY)


@pytest.mark.parametrize("kind", mixed_streams.KINDS)
def test_damaged_streams_are_refused_or_stay_in_bounds(kind):
    tally = mixed_streams.campaign(kind, 70, seed=1)
    assert (tally.findings, set(tally.outcomes)) == ([], {"right", "refused"})


def golden_streams():
    old, new = table(3000), table(3000, day=1)
    edited = old[:20_000] + new[20_000:20_500] + old[40_000:] + b"end"
    gaps, lines = BitWriter(), BitWriter()
    mixing.write_gaps(
        gaps, [new[:900], new[1000:5000], b""], [new[900:1000], new[5000:5600]], 4000, old[:2000]
    )
    olds = Strings.of(old.split(b"\n")[:40])
    mixing.write_lines(lines, new[:900], old[-3000:], PLENTY, olds)
    pairs = [(b"", new[:5000]), (old, new), (old, edited), (records(500), records(500, day=1))]
    return [*(delta(*pair) for pair in pairs), gaps, lines]


def test_the_stored_format_does_not_change():
    """Published folders hold these bits. A new writer may choose otherwise, but must still read them."""
    old, new = b"1,alpha,100\n2,beta,95\n3,gamma,90\n", b"1,alpha,104\n2,gamma,97\n3,beta,95\n4,delta,1\n"
    stored = bytes.fromhex("cebf5d75d6ae62ac58644511726a")
    assert mixing.read_delta(BitReader(stored), old, 100, 100) == new
    assert delta(old, new).to_bytes() == stored
    digests = [hashlib.sha256(out.to_bytes()).hexdigest()[:12] for out in golden_streams()]
    assert digests == [
        "2a2f886e3ac7",
        "54bc6b89f660",
        "1c1839594895",
        "590b2e2f5fd6",
        "63b95bdab5c3",
        "c5db2586bbc7",
    ]
