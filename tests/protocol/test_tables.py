"""Files synced as tables: always exact, at the first try, and for about what changed."""

import contextlib
import itertools
import random
import zlib

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from bench.faults.exchanges import favouring
from ranksync.errors import LimitError, ProtocolError
from ranksync.limits import Limits
from ranksync.protocol import names
from ranksync.protocol.reconcile.cells import compared, mending, summaries
from ranksync.protocol.session import own_peer
from ranksync.protocol.survey.views import Prospect, Way
from ranksync.wire.frames import ABANDON, Frame
from ranksync.wire.memory import run
from ranksync.wire.peer import SHORT_STRATEGIES, Peer
from tests.boards import LAYOUTS, board, new_leader, played, ranked, written
from tests.tables import ends, file_pairs, sync

pytestmark = pytest.mark.usefixtures("remembered_codes")

ROWS, MANY_ROWS = board(400), board(4000)


def csv(rows):
    return written("plain.csv", rows)


def assert_costs(old, new, reconciled, known, *, survey=0):
    """For a released client, and for today's, whose survey may add so many bytes."""
    for peer, most in ((Peer(SHORT_STRATEGIES), reconciled), (own_peer(), reconciled + survey)):
        strategy, size, round_trips = sync(old, new, peer=peer)
        assert (strategy, size <= most, round_trips <= 10) == (names.RECONCILE, True, True), (peer, size)
        strategy, size, round_trips = sync(old, new, history=True, peer=peer)
        assert (strategy, size <= known, round_trips) == (names.DELTA, True, 1), (peer, size)


@pytest.mark.usefixtures("short_lanes")
@given(file_pairs(), st.booleans(), st.booleans(), st.integers(0, 99))
@settings(max_examples=60, suppress_health_check=[HealthCheck.function_scoped_fixture])
def test_any_pair_of_files_syncs_exactly(pair, history, low_feedback, salt):
    outcome, _ = run(*ends(*pair, history=history, low_feedback=low_feedback, salt=salt))
    assert outcome.document.data == pair[1]


@pytest.mark.usefixtures("short_lanes")
@pytest.mark.parametrize("history", [False, True])
def test_every_pair_of_files_with_next_to_no_rows_syncs_exactly(history):
    for old, new in itertools.product(
        [b"", b"\n", b"a,b\n", b"[]", b"[[]]", b"\0", csv(ROWS[:30])], repeat=2
    ):
        sync(old, new, history=history)


@pytest.mark.parametrize("layout", [each for each in LAYOUTS if each != "by-team.json"])
def test_a_new_top_row_costs_little_in_any_layout(layout):
    assert_costs(written(layout, ROWS), written(layout, new_leader(ROWS)), 330, 130)


@pytest.mark.parametrize("seed", range(2))
def test_a_second_search_pays_where_numbers_rise_by_any_magnitude(monkeypatch, seed):
    rng = random.Random(seed)
    before = [rng.randrange(10**8, 10**9) for _ in range(4000)]
    after = [views + (int(2 ** rng.uniform(0, 18)) if rng.random() < 0.1 else 0) for views in before]
    old, new = (
        b"player,views\n" + b"".join(b"p%d,%d\n" % row for row in enumerate(each)) for each in (before, after)
    )
    _, size, _ = sync(old, new)
    monkeypatch.setattr(mending.Mender, "_may_search_again", False)
    assert size < 0.85 * sync(old, new)[1]


def test_a_first_copy_costs_less_than_the_file_compressed():
    strategy, size, _ = sync(None, data := written("objects.json", ROWS))
    assert (strategy, size < 0.55 * len(zlib.compress(data, 9))) == (names.WHOLE, True)


@pytest.mark.parametrize(
    ("count", "gain", "reconciled", "known"),
    [(5, 300, 400, 110), (100, 300, 1300, 330), (100, 10**6, 2000, 500), (4000, 50, 5200, 3100)],
)
def test_new_scores(count, gain, reconciled, known):
    assert_costs(csv(MANY_ROWS), csv(played(MANY_ROWS, count, gain=gain)), reconciled, known, survey=100)


def test_numbers_that_all_changed_by_a_small_share():
    rng = random.Random(1)
    old = [row._replace(games=int(rng.lognormvariate(14, 3))) for row in MANY_ROWS]
    new = [row._replace(games=round(row.games * rng.gauss(1.02, 0.0005))) for row in old]
    assert_costs(csv(old), csv(new), 7400, 6300, survey=100)  # sent anew, they take 11,900


def test_last_weeks_rank_and_a_count_of_weeks_are_nearly_free():
    def chart(rows, before, week):
        last = {row.name: rank for rank, row in enumerate(before, 1)}
        return "".join(
            f"{n},{r.name},{last[r.name]},{r.games + week}\n" for n, r in enumerate(rows, 1)
        ).encode()

    second = random.Random(1).sample(ROWS, len(ROWS))
    assert_costs(
        chart(second, ROWS, 0), chart(new_leader(ROWS)[1:], second, 1), 560, 450, survey=170
    )  # the order is 360


@pytest.mark.parametrize("share", [0.2, 1])
def test_an_edit_that_recurs_in_long_texts_is_learnt(share):
    def listing(width):
        rng = random.Random(1)
        return "".join(
            f"{row.name},https://img.example/{rng.randbytes(12).hex()}/"
            f"{width if rng.random() < share else 640}px.png\n"
            for row in ROWS
        ).encode()

    assert_costs(listing(640), listing(500), 750, 130)  # sent anew, even a fifth take 1,000


@pytest.mark.parametrize("line", [b"%d,%b", b"%b,%d"])
def test_a_new_column_costs_only_itself(line):
    lines = csv(played(MANY_ROWS, 10)).splitlines()
    new = b"".join(line % ((7, each) if line[1:2] == b"d" else (each, 7)) + b"\n" for each in lines)
    assert_costs(csv(MANY_ROWS), new, 480, 170)


def test_other_line_ends_cost_next_to_nothing():
    assert_costs(csv(ROWS), csv(ROWS).replace(b"\n", b"\r\n"), 180, 90, survey=110)


def test_a_wide_sheet_costs_about_its_changed_cells():
    def sheet(bonus):
        rng = random.Random(1)
        cells = [[rng.randrange(1000) + bonus * (n % 20 == 3) for _ in range(40)] for n in range(100)]
        return "".join(
            "\t".join(map(str, [row.name, *each])) + "\n" for row, each in zip(ROWS, cells, strict=False)
        ).encode()

    assert_costs(sheet(0), sheet(2), 1300, 420, survey=270)  # sent anew, they take 5,000


@pytest.mark.parametrize("descending", [False, True])
def test_ties_in_the_order_of_their_names_are_free(descending):
    def tied(rows):
        rows = sorted(rows, key=lambda row: row.name, reverse=descending)
        return written("no-header.tsv", sorted(rows, key=lambda row: -row.score))

    old = [row._replace(score=row.score // 100_000) for row in MANY_ROWS]
    new = [row._replace(score=row.score + (n % 40 == 0)) for n, row in enumerate(old)]
    assert sync(tied(old), tied(new), history=True)[1] <= 170  # 100 rows among 4,000 take 85 to name


def test_binary_files_are_synced_in_pieces():
    data = random.Random(1).randbytes(100_000)
    assert_costs(data, data[:500] + b"new" + data[510:], 1200, 1100)


def test_an_unrelated_copy_costs_little_more_than_none():
    assert sync(csv(board(400, seed=9)), csv(ROWS))[1] <= 1.05 * sync(None, csv(ROWS))[1] + 100


def test_low_feedback_sends_less_back():
    pair = csv(MANY_ROWS), csv(played(MANY_ROWS, 200))
    (_, usual), (outcome, frugal) = (run(*ends(*pair, low_feedback=flag)) for flag in (False, True))
    assert outcome.protocol == names.LOW_FEEDBACK
    assert frugal.feedback_bytes < 0.8 * usual.feedback_bytes


@pytest.mark.parametrize("peer", [Peer(SHORT_STRATEGIES), own_peer()])
def test_checks_that_pass_by_chance_cost_a_try_and_never_a_wrong_copy(monkeypatch, peer):
    monkeypatch.setattr(Prospect, "forecast", favouring(Way.CELLS))
    monkeypatch.setattr(compared, "LAST_CHECK_BITS", 0)
    monkeypatch.setattr(summaries.ColumnSummary, "wrong", lambda self, guess: summaries.Estimate(0))
    frames, new = [], csv(ranked(row._replace(games=row.games + (n == 7)) for n, row in enumerate(ROWS)))
    outcome, _ = run(*ends(csv(ROWS), new, peer=peer), lambda forward, frame: frames.append(frame) or frame)
    assert (outcome.document.data, ABANDON in frames) == (new, True)


@pytest.mark.usefixtures("short_lanes", "remembered_searches")
@pytest.mark.parametrize("mode", ["whole", "history", "reconcile"])
def test_a_flipped_bit_in_any_frame_ends_exact_or_in_the_protocols_error(mode):
    rows, rng = ROWS[:60], random.Random(mode)
    old, new = None if mode == "whole" else csv(rows), csv(new_leader(played(rows, 20, gain=10**5)))
    pair = ends(old, new, history=mode == "history", limits=Limits(items=10_000, ranking_bytes=100_000))
    frames = 2 * run(*pair)[1].round_trips - 1
    for attempt in range(40):
        seen = []

        def tap(forward, frame, seen=seen, number=attempt % frames):
            seen.append(frame)
            if len(seen) != number + 1:
                return frame
            data = bytearray(frame.payload)
            data[rng.randrange(len(data))] ^= 1 << rng.randrange(8)
            return Frame(bytes(data))

        with contextlib.suppress(ProtocolError, LimitError):
            outcome, _ = run(*pair, tap)
            assert outcome.protocol == names.UNCHANGED or outcome.document.data == new
