"""Files and sorted sets. One end encodes the rows and the other writes them, so both must encode alike."""

from collections.abc import Iterator
from pathlib import Path

import pytest
import redis

from tests.release.files import FILES
from tests.release.peers import Pair, with_each_release, with_second_release
from tests.release.samples import ids, lines, moved, table


def written(folder: Path, name: str, content: bytes) -> Path:
    (folder / name).write_bytes(content)
    return folder / name


@pytest.mark.parametrize("name", FILES)
@with_each_release
def test_a_file_arrives_byte_for_byte(pair: Pair, tmp_path: Path, name: str) -> None:
    pair.serve(written(tmp_path, name, FILES[name]))
    copy = tmp_path / f"copy-{name}"
    assert pair.pull(copy, "whole", ["no loss"]).loss is None
    assert copy.read_bytes() == FILES[name]
    pair.pull(copy, "unchanged", ["no reshape"])


# Each format's first line, row, and last line.
ROWS = {
    "txt": (b"", b"%b %b\n", b""),
    "csv": (b"name,note\n", b"%b,%b\n", b""),
    "tsv": (b"name\tnote\n", b"%b\t%b\n", b""),
    "json": (b"[", b'{"name": "%b", "note": "%b"}, ', b'{"name": "last", "note": ""}]\n'),
    "jsonl": (b"", b'{"name": "%b", "note": "%b"}\n', b""),
    "m3u": (b"#EXTM3U\n", b"#EXTINF:1,%b\n%b.mp3\n", b""),
}


@pytest.mark.parametrize("extension", ROWS)
def test_a_file_is_reconciled_and_then_patched(pair: Pair, tmp_path: Path, extension: str) -> None:
    head, row, tail = ROWS[extension]
    rows = [row % cells for cells in zip(ids(300), ids(300, 1), strict=True)]
    first, second, third = (head + b"".join(moved(rows, 3, seed)) + tail for seed in range(3))
    copy = written(tmp_path, f"copy.{extension}", first)
    pair.serve(source := written(tmp_path, f"source.{extension}", second))
    pair.pull(copy, "reconcile", ["adjacency", "no reshape"])
    assert copy.read_bytes() == second
    pair.replace_source(source, third)
    pair.pull(copy, "delta", ["delta order: moves"])
    assert copy.read_bytes() == third


BOARD = b"rank,player,score\n1,ann,9.50\n3,bob,7\n"
CONVERSIONS = {
    "table to lines": ("a.csv", BOARD, "b.txt", b"ann\nbob\n", 3),
    "table to tsv": ("a.csv", BOARD, "b.tsv", BOARD.replace(b",", b"\t"), 0),
    "table to json lines": (
        "a.csv",
        BOARD,
        "b.jsonl",
        b'{"rank": 1, "player": "ann", "score": "9.50"}\n{"rank": 3, "player": "bob", "score": "7"}\n',
        0,
    ),
    "json to table": (
        "a.json",
        b'{"date": 1, "top": [{"name": "ann", "up": true}, {"name": "bob", "up": null}]}',
        "b.csv",
        b"name,up\nann,true\nbob,\n",
        12,
    ),
    "lines to json": ("a.txt", b"ann\nbob\n", "b.json", b'[\n  "ann",\n  "bob"\n]\n', 0),
    "lines to playlist": ("a.txt", b"a.mp3\nb.mp3\n", "b.m3u", b"#EXTM3U\na.mp3\nb.mp3\n", 0),
    "playlist to table": (
        "a.m3u",
        b"#EXTM3U\n#EXTINF:1\na.mp3\n",
        "b.csv",
        b"path,directives\na.mp3,#EXTINF:1\n",
        0,
    ),
    "a name is lost": ("a.jsonl", b'{"name": "ann"}\n{"name": "bob"}\n', "b.txt", b"ann\nbob\n", 32),
    "a header in doubt": ("a.csv", b"player\nann\nbob\n", "b.txt", b"ann\nbob\n", 64),
}


@pytest.mark.parametrize("conversion", CONVERSIONS)
@with_each_release
def test_conversions(pair: Pair, tmp_path: Path, conversion: str) -> None:
    source_name, content, copy_name, expected, loss = CONVERSIONS[conversion]
    pair.serve(written(tmp_path, source_name, content))
    report = pair.pull(copy := tmp_path / copy_name, "whole", [f"loss: {loss}" if loss else "no loss"])
    assert (copy.read_bytes(), bool(report.loss)) == (expected, bool(loss))
    pair.pull(copy, "unchanged")


@with_each_release
def test_the_order_only(pair: Pair, tmp_path: Path) -> None:
    pair.serve(written(tmp_path, "source.csv", BOARD))
    pair.pull(copy := tmp_path / "copy.csv", "whole", order_only=True)
    assert copy.read_bytes() == b"rank,player\n1,ann\n3,bob\n"


def test_a_copy_in_memory_gets_the_items_alone(pair: Pair, tmp_path: Path) -> None:
    pair.serve(written(tmp_path, "source.json", FILES["strings.json"]))
    assert pair.pull([], "whole", ["no loss"]).items == [b"ann", "zoë".encode(), b"two\nlines"]


def test_the_client_splits_its_rows_as_the_server_does(pair: Pair, tmp_path: Path) -> None:
    items, notes, ranks = ids(300), ids(300, 1), range(1, 301)
    copy = written(tmp_path, "copy.csv", table(items, ranks, notes))
    source = written(tmp_path, "source.csv", table(moved(items, 3), ranks, moved(notes, 3)))
    pair.serve(source, column="note")
    pair.pull(copy, "reconcile", ["reshape", "adjacency"])
    assert copy.read_bytes() == source.read_bytes()


def test_a_damaged_copy_is_mended(pair: Pair, tmp_path: Path) -> None:
    content = lines(b'{"name": "%b"}' % item for item in ids(300))
    pair.serve(written(tmp_path, "source.jsonl", content))
    pair.pull(copy := written(tmp_path, "copy.jsonl", content + b'{"name": "cut o'), "reconcile")
    assert copy.read_bytes() == content


class SortedSets:
    def __init__(self, client: redis.Redis, port: int) -> None:
        self.client, self.port = client, port

    def url(self, key: str, scores: dict[bytes, float] | None = None) -> str:
        if scores:
            self.client.zadd(key, scores)
        return f"redis://127.0.0.1:{self.port}?key={key}"

    def scores(self, key: str) -> dict[bytes, float]:
        return dict(self.client.zrange(key, 0, -1, withscores=True))


@pytest.fixture
def sets(redis_server: int) -> Iterator[SortedSets]:
    with redis.Redis("127.0.0.1", redis_server, protocol=2) as client:
        client.flushall()
        yield SortedSets(client, redis_server)


def test_a_sorted_set_is_reconciled_with_its_scores(pair: Pair, sets: SortedSets) -> None:
    old = {item: place / 7 for place, item in enumerate(ids(300))}
    new = old | dict(zip(ids(4), [float("inf"), -1e300, 20.0, 20.0], strict=True))
    pair.serve(sets.url("source", new))
    pair.pull(copy := sets.url("copy", old), "reconcile", ["adjacency", "column: searched", "no reshape"])
    assert sets.scores("copy") == new
    pair.pull(copy, "unchanged")


@with_each_release
def test_a_sorted_set_as_the_source_of_a_table(pair: Pair, sets: SortedSets, tmp_path: Path) -> None:
    pair.serve(sets.url("source", {b"ann": 9.5, b"bob": 7}))
    pair.pull(copy := tmp_path / "copy.csv", "whole")
    assert copy.read_bytes() == b"member,score\nann,9.5\nbob,7\n"


@with_each_release
def test_a_sorted_set_as_the_copy_of_a_table(pair: Pair, sets: SortedSets, tmp_path: Path) -> None:
    pair.serve(written(tmp_path, "source.csv", BOARD))
    pair.pull(copy := sets.url("copy"), "whole", ["loss: 17"])
    assert sets.scores("copy") == {b"ann": 9.5, b"bob": 7}
    pair.pull(copy, "unchanged")


def test_a_sorted_set_as_the_copy_of_a_list(pair: Pair, sets: SortedSets) -> None:
    pair.serve([b"ann", b"\xff"])
    pair.pull(copy := sets.url("copy"), "whole", ["no loss"])
    assert sets.scores("copy") == {b"ann": 2, b"\xff": 1}
    pair.pull(copy, "unchanged")


@with_second_release
def test_a_sorted_set_is_reconciled_as_cells(pair: Pair, sets: SortedSets) -> None:
    old = {item: 7.5 * place for place, item in enumerate([*ids(300), b"a\tb\\\n"])}
    new = old | dict(zip(ids(3), [float("inf"), 20.0, 20.0], strict=True))
    pair.serve(sets.url("source", new))
    pair.pull(sets.url("copy", old), "reconcile", ["cells: reconcile"])
    assert sets.scores("copy") == new


@with_second_release
def test_a_client_names_the_scores_and_their_direction(pair: Pair, sets: SortedSets, tmp_path: Path) -> None:
    pair.serve(written(tmp_path, "source.csv", b"player,score,strokes\nann,9,68\nbob,7,71\n"))
    pair.pull(sets.url("copy") + "&order=asc", "whole", ["seal"], score="strokes")
    assert sets.scores("copy") == {b"ann": 68, b"bob": 71}
