"""Mirrors, relays and values, which no release has, beside released peers."""

from pathlib import Path

import pytest

from ranksync import Document, RefusedError, Scores, blocking
from tests.release.peers import Peer, with_each_release, with_second_release
from tests.release.tables import put
from tests.support import ANY_PORT

BOARD = b"player,score\nann,30\nbob,20\n"


@with_each_release
def test_a_released_server_is_said_to_be_too_old_for_all(released: Peer, tmp_path: Path) -> None:
    address = released("serve", {"a": ["x"], "b": ["y"]})
    with pytest.raises(RefusedError, match="too old for --all; upgrade"):
        blocking.pull(address, tmp_path, all=True)


@with_second_release
@pytest.mark.parametrize("path", ["", "/top"])
def test_a_released_server_is_relayed(released: Peer, tmp_path: Path, path: str) -> None:
    address = released(
        "serve", {"top": put(tmp_path / "top.csv", BOARD), "other": put(tmp_path / "b.txt", b"x")}
    )
    with blocking.serve(f"ranksync://{address}{path}", ANY_PORT) as relay:
        report = blocking.pull(f"{relay.address}/top", Document(), exact=True)
    assert (report.data, report.items) == (BOARD, [b"ann", b"bob"])


@with_each_release
def test_a_relay_that_a_release_cannot_feed_says_to_upgrade(released: Peer) -> None:
    with pytest.raises(RefusedError, match="upgrade the server"):
        blocking.serve(f"ranksync://{released('serve', {'top': ['x']})}/top", ANY_PORT)


@with_each_release
def test_scores_come_from_a_released_server(released: Peer, tmp_path: Path) -> None:
    address = released("serve", {"top": put(tmp_path / "top.csv", BOARD)})
    assert blocking.pull(address, Scores()).scores == {b"ann": 30, b"bob": 20}


@with_each_release
def test_a_released_client_pulls_from_a_relay_and_from_values(released: Peer, tmp_path: Path) -> None:
    sources = {"document": Document(BOARD, "csv"), "scores": Scores({"ann": 30, "bob": 20})}
    with (
        blocking.serve(sources, ANY_PORT) as origin,
        blocking.serve(f"ranksync://{origin.address}", ANY_PORT) as relay,
    ):
        for server in (origin, relay):
            for name, content in (("document", BOARD), ("scores", BOARD.replace(b"player", b"member"))):
                released("pull", f"{server.address}/{name}", copy := tmp_path / f"{name}.csv")
                assert copy.read_bytes() == content
                copy.unlink()
