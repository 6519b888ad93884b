"""Files that the release reads otherwise than we do, or not at all."""

import json
from pathlib import Path

import pytest

from tests.release.peers import Pair, Peer, PeerError
from tests.support import put

ROWS = [{"id": f"player-{index}", "score": 99 - index} for index in range(30)]


@pytest.mark.parametrize(
    "layout",
    [
        lambda rows: {"items": [{"top": rows}]},
        lambda rows: {"tags": ["a", "b"], "scores": {row["id"]: row["score"] for row in rows}},
    ],
    ids=["nested", "keyed"],
)
def test_json_whose_records_the_release_misses_is_still_exact(pair: Pair, tmp_path: Path, layout) -> None:
    old, new = (json.dumps(layout(rows)).encode() + b"\n" for rows in (ROWS[1:], ROWS))
    pair.serve(put(tmp_path / "top.json", new))
    copy = put(tmp_path / "copy.json", old)
    pair.client("pull", pair.address, copy)
    assert copy.read_bytes() == new
    assert pair.client("pull", pair.address, copy).protocol == "unchanged"


def test_the_release_sees_arrays_down_to_level_17(today: Peer, released: Peer, tmp_path: Path) -> None:
    content = b'{"k":' * 15 + b'{"deeper": {"k": ["x", "y"]}, "deep": ["a"]}' + b"}" * 15
    address = today("serve", {"top": put(tmp_path / "top.json", content)})
    released("pull", address, tmp_path / "copy.txt")
    assert (tmp_path / "copy.txt").read_bytes() == b"a\n"


def test_a_released_client_cannot_hold_json_with_no_array(
    today: Peer, released: Peer, tmp_path: Path
) -> None:
    address = today("serve", {"top": put(tmp_path / "top.json", b'{"a": 2, "b": 1}')})
    with pytest.raises(PeerError, match="upgrade ranksync"):
        released("pull", address, tmp_path / "copy.json")
    released("pull", address, tmp_path / "copy.csv")
    assert (tmp_path / "copy.csv").read_bytes() == b"item,value\na,2\nb,1\n"


def test_a_released_server_cannot_serve_an_exact_copy(today: Peer, released: Peer, tmp_path: Path) -> None:
    address = released("serve", {"top": put(tmp_path / "top.txt", b"a\n")})
    with pytest.raises(PeerError, match="upgrade the server"):
        today("pull", address, tmp_path / "copy.txt", exact=True)
    assert not (tmp_path / "copy.txt").exists()
