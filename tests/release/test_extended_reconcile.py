"""The commands that the second release added to the reconciliation of a bare list."""

from collections.abc import Sequence
from types import SimpleNamespace

import pytest

from tests.release.peers import Pair, Peer, try_salts, with_second_release
from tests.release.samples import ids, jittered, moved, shuffled, with_new, without

pytestmark = with_second_release

OLD = ids(8000, size=10)
# New items of two bytes keep the text short, and the text model quick.
SHORT = [b"%c%c" % (first, second) for first in b"abcdefghijklmnopqrstuvwxyz" for second in range(65, 91)]


def reconcile(pair: Pair, old: list[bytes], new: list[bytes], paths: Sequence[str], **options: bool) -> None:
    def sync(salt: int) -> SimpleNamespace:
        pair.serve(new, salt=salt)
        strategy = "low-feedback" if options.get("low_feedback") else "reconcile"
        report = pair.pull(old, strategy, ["way: reconcile extended"], **options)
        assert report.items == new
        return report

    try_salts(sync, paths)


def shuffled_within(items: list[bytes], start: int, end: int) -> list[bytes]:
    return items[:start] + shuffled(items[start:end]) + items[end:]


EDITS = {
    "one move": (lambda: moved(OLD, 1), ["gauge", "adjacency"]),
    "churn": (lambda: moved(with_new(without(OLD, 30), SHORT[:3]), 30), ["membership pass", "adjacency"]),
    "new items": (lambda: with_new(OLD, SHORT[:400]), ["membership: transmitter decodes"]),
    "a gauge that asks for neighbours": (lambda: without(OLD, 220), ["gauge: 1024", "membership pass"]),
    "a lost clump": (lambda: OLD[:2000] + OLD[5000:], ["membership: receiver aligns"]),
    "a new clump": (lambda: OLD[:700] + SHORT + OLD[700:], ["membership: transmitter aligns"]),
    "a lost clump and a moved block": (
        lambda: OLD[:2000] + OLD[5000:7000] + OLD[7300:] + OLD[7000:7300],
        ["membership: receiver aligns", "adjacency"],
    ),
    "a shuffled stretch": (lambda: moved(shuffled_within(OLD, 6000, 8000), 3), ["order: stretches"]),
    "shuffled": (lambda: shuffled(OLD), ["order: full permutation"]),
}


@pytest.mark.parametrize("edit", EDITS)
def test_edits(pair: Pair, edit: str) -> None:
    make, paths = EDITS[edit]
    reconcile(pair, OLD, make(), paths)


@pytest.mark.parametrize(("count", "path"), [(2047, "no gauge"), (2048, "gauge")])
def test_the_fewest_items_that_are_gauged(pair: Pair, count: int, path: str) -> None:
    reconcile(pair, OLD[:count], moved(OLD[:count], 3), [path])


def test_low_feedback(pair: Pair) -> None:
    reconcile(pair, OLD, moved(without(OLD, 10), 10), ["no gauge", "membership pass"], low_feedback=True)


def test_a_stretch_of_near_moves(pair: Pair) -> None:
    old = ids(40_000, size=6)
    paths = pair.if_released(pair.server, "order: stretches", "near")
    reconcile(pair, old, old[:20_000] + jittered(old[20_000:], 3), paths)


def test_a_short_stretch_of_a_long_list(pair: Pair) -> None:
    old = ids(40_000, size=6)
    paths = pair.if_released(pair.server, "chunks", "survey: profile", "order: stretches")
    reconcile(pair, old, shuffled_within(old, 9000, 10_000), paths)


def test_far_moves(pair: Pair) -> None:
    old = ids(60_000, size=6)
    reconcile(pair, old, moved(old, 150), pair.if_released(pair.server, "far"))


def test_the_widest_tags_of_cuts_are_sent(released: Peer, today: Peer) -> None:
    """The release would ask for them only among half a billion items, so it is made to."""
    released("probe", "use_cut_tags", 30)
    reconcile(Pair(today, released, released), OLD, OLD[:2000] + OLD[5000:], ["membership: receiver aligns"])


def test_the_most_runs_are_verified(released: Peer, today: Peer) -> None:
    released("probe", "ask_about_the_most_runs")
    reconcile(Pair(today, released, released), OLD, OLD[:2000] + OLD[5000:], ["membership: receiver aligns"])


def test_the_longest_profile_is_sent(released: Peer, today: Peer) -> None:
    old = ids(66_000, size=6)
    released("probe", "use_profile", 1 << 16)
    reconcile(Pair(released, today, released), old, shuffled_within(old, 0, 9000), ["survey: profile"])


def test_the_most_stretches_are_described(released: Peer, today: Peer) -> None:
    released("probe", "use_stretches", list(range(6000, 6000 + 3 * 512, 3)))
    reconcile(Pair(released, today, released), OLD, shuffled_within(OLD, 6000, 8000), ["survey: stretches"])


def test_a_gauge_at_a_step_in_the_width_of_a_sketch(released: Peer, today: Peer) -> None:
    """Each of 34 counters has 3 bits for up to 48 differences, for which a reading of 4 leaves room."""
    old = ids(66_000, size=6)
    released("probe", "use_gauge", 2, 1)
    reconcile(Pair(today, released, released), old, moved(old, 1), ["gauge", "adjacency"])


def test_reports_are_rounded_off_alike(released: Peer, today: Peer) -> None:
    """A report is rounded only in a wide field, so the release is made to plan one."""
    released("probe", "steer", "protocol.reconcile.membership.bins", "_ROOM_AN_ITEM", 1 << 16)
    reconcile(Pair(released, today, released), OLD, with_new(OLD, SHORT[:3]), ["membership pass"])
