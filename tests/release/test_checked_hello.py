"""What came with the second release's checked hello: options, notices and their seals, shapes, resuming."""

import json
import select
import socket
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.release.peers import DEADLINE, Pair, PeerError, with_second_release
from tests.release.samples import ids, lines
from tests.release.tables import csv, drawn, players, put

pytestmark = with_second_release

NAMES, SCORES = players(60), drawn(60, 10**6)
BOARD = b"rank,player,score\n1,ann,9\n2,bob,7\n3,cy,4\n"


def test_the_top_of_a_ranking(pair: Pair, tmp_path: Path) -> None:
    pair.serve(put(tmp_path / "top.csv", BOARD))
    pair.pull(copy := tmp_path / "copy.csv", "whole", ["seal"], top=2)
    assert copy.read_bytes() == BOARD.removesuffix(b"3,cy,4\n")
    pair.pull(copy, "unchanged", ["seal"], top=2)


@pytest.mark.parametrize(
    ("hints", "items"),
    [
        ({"header": True, "delimiter": ",", "quotes": True}, [b"c;d"]),
        ({"header": False, "delimiter": ",", "quotes": False}, [b"a;b", b'"c;d"']),
        ({"header": False, "delimiter": ";", "quotes": True}, [b"a", b"c;d"]),
    ],
)
def test_a_client_says_how_to_read_the_source(pair: Pair, tmp_path: Path, hints: dict, items: list) -> None:
    pair.serve(put(tmp_path / "top.csv", b'a;b\n"c;d"\n'))
    assert pair.pull([], "whole", ["seal"], **hints).items == items


def test_an_exact_copy_is_told_how_to_find_the_records(pair: Pair, tmp_path: Path) -> None:
    content = "ann;zoë\nbob;rené\n".encode("latin-1")
    options = {"format": "csv", "column": "2", "encoding": "latin-1", "header": False, "delimiter": ";"}
    pair.serve(put(tmp_path / "top.dat", content), **options)
    report = pair.pull(copy := tmp_path / "copy.dat", "whole", ["record_format", "seal"], exact=True)
    assert (copy.read_bytes(), report.items) == (content, ["zoë".encode(), "rené".encode()])


def test_a_long_exact_copy_is_told_its_number_of_records(pair: Pair, tmp_path: Path) -> None:
    content = (b"x" * 1023 + b"\n") * 4096
    pair.serve(put(tmp_path / "top.txt", content))
    report = pair.pull(put(tmp_path / "copy.txt", content), "unchanged", ["records", "seal"], exact=True)
    assert len(report.items) == 4096


@pytest.mark.parametrize("content", [b"", b"\n", b"no line end", b"\xef\xbb\xbfa\r\n\r\nb\r\n"])
def test_an_exact_copy_of_a_few_bytes(pair: Pair, tmp_path: Path, content: bytes) -> None:
    pair.serve(put(tmp_path / "top.txt", content))
    pair.pull(copy := tmp_path / "copy.txt", "whole", exact=True)
    assert copy.read_bytes() == content
    pair.pull(copy, "unchanged", exact=True)


def test_what_was_cleaned(pair: Pair, tmp_path: Path) -> None:
    pair.serve(put(tmp_path / "top.csv", b"\xef\xbb\xbf" + BOARD.replace(b"\n", b"\r\n")))
    report = pair.pull(copy := tmp_path / "copy.csv", "whole", ["cleaned", "seal"])
    assert "byte-order mark removed, line ends changed to LF" in report.cleaned
    assert copy.read_bytes() == BOARD


def test_what_was_guessed(pair: Pair, tmp_path: Path) -> None:
    pair.serve(put(tmp_path / "top.csv", b"player\nann\nbob\n"))
    assert "taken for the header" in pair.pull([], "whole", ["doubts", "seal"]).ambiguous


def test_a_stale_ranking(pair: Pair, tmp_path: Path) -> None:
    pair.serve(source := put(tmp_path / "top.json", b'["ann"]\n'))
    put(tmp_path / "new", b'["ann", "b').replace(source)
    pair.server("event", "source-unreadable")
    report = pair.pull([], "whole", ["stale", "seal"])
    assert report.items == [b"ann"] and report.stale
    with pytest.raises(PeerError, match="GuardError"):
        pair.client("pull", pair.address, [], fail_if_stale=True)


def test_a_follower_of_a_table(pair: Pair, tmp_path: Path) -> None:
    """The notices go with the first exchange, and again only when they change."""
    first, second = (b"player,score\n" + csv(NAMES, [top, *SCORES[1:]]) for top in (1, 2))
    pair.serve(source := put(tmp_path / "top.csv", first.replace(b"\n", b"\r\n")))
    pair.client("follow", pair.address, copy := tmp_path / "copy.csv")
    assert pair.check(pair.client("next_report"), "whole", ["cleaned", "seal"]).cleaned
    put(tmp_path / "new", second).replace(source)
    assert not pair.check(pair.client("next_report"), "delta", ["cleaned", "seal", "no connection"]).cleaned
    assert copy.read_bytes() == second


SHAPES = {
    "pipes.csv": lambda scores: b"player|score\n" + csv(NAMES, scores, delimiter="|"),
    "stray_quotes.tsv": lambda scores: csv(
        range(1, 61), [f'"{name}' for name in NAMES], scores, delimiter="\t"
    ),
    "keyed.json": lambda scores: json.dumps({"a": dict(zip(NAMES, scores, strict=True))}).encode() + b"\n",
    "nested.json": lambda scores: (
        json.dumps([{"top": [{"id": name, "n": n} for name, n in zip(NAMES, scores, strict=True)]}]).encode()
        + b"\n"
    ),
}


@pytest.mark.parametrize("name", SHAPES)
def test_a_shape_that_the_first_release_lacks(pair: Pair, tmp_path: Path, name: str) -> None:
    old, new = SHAPES[name](SCORES), SHAPES[name]([score + 1 for score in SCORES])
    pair.serve(source := put(tmp_path / name, old))
    pair.pull(copy := put(tmp_path / f"copy-{name}", old), "unchanged", ["no reshape"])
    pair.replace_source(source, new)
    assert len(pair.pull(copy, "delta", ["cells: delta", "no reshape"]).items) == len(NAMES)
    assert copy.read_bytes() == new


def test_a_shape_in_which_quotes_are_text(pair: Pair, tmp_path: Path) -> None:
    content = b"player,score\n" + csv([f'"{name}"' for name in NAMES], SCORES)
    pair.serve(put(tmp_path / "top.csv", content), quotes=False)
    report = pair.pull(copy := tmp_path / "copy.csv", "whole", ["cells: whole"])
    assert (copy.read_bytes(), report.items[0]) == (content, f'"{NAMES[0]}"'.encode())
    pair.pull(copy, "unchanged")


@contextmanager
def cutting_relay(address: str, after: int) -> Iterator[str]:
    """The address of a relay for one connection, which it cuts after that many bytes from the server."""

    def carry(listener: socket.socket) -> None:
        host, _, port = address.partition(":")
        with listener.accept()[0] as client, socket.create_connection((host, int(port)), DEADLINE) as server:
            left = after
            while left and (ready := select.select([client, server], [], [], DEADLINE)[0]):
                if not (data := ready[0].recv(left)):
                    return
                (client if ready[0] is server else server).sendall(data)
                left -= len(data) * (ready[0] is server)

    with socket.create_server(("127.0.0.1", 0)) as listener, ThreadPoolExecutor(1) as pool:
        listener.settimeout(DEADLINE)
        carrying = pool.submit(carry, listener)
        yield f"127.0.0.1:{listener.getsockname()[1]}"
        carrying.result()


def test_a_broken_pull_is_resumed(pair: Pair, tmp_path: Path) -> None:
    items, copy = ids(400), tmp_path / "copy.txt"
    pair.serve(items)
    with cutting_relay(pair.address, 5000) as relay, pytest.raises(PeerError, match="NetworkError"):
        pair.client("pull", relay, copy)
    pair.server("event", "failed")
    assert pair.pull(copy, "whole", ["resume"]).forward_bytes < 3000
    assert copy.read_bytes() == lines(items)
