"""Ways to sync a file as cells between two versions of ranksync, and the tables to do it with."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from random import Random
from types import SimpleNamespace

from tests import boards
from tests.release.peers import Pair, try_salts


def put(path: Path, content: bytes) -> Path:
    path.write_bytes(content)
    return path


def csv(*columns: Iterable[object], delimiter: str = ",") -> bytes:
    return "".join(delimiter.join(map(str, row)) + "\n" for row in zip(*columns, strict=True)).encode()


def drawn(count: int, limit: int, seed: int = 0) -> list[int]:
    random = Random(seed)
    return [random.randrange(limit) for _ in range(count)]


def added(numbers: Iterable[int], steps: Iterable[int]) -> list[int]:
    return [number + step for number, step in zip(numbers, steps, strict=True)]


def players(count: int, seed: int = 0) -> list[str]:
    """Distinct names without digits, so that they are the key of any table."""
    random = Random(seed)
    return ["".join(random.choices("abcdefghijklmnopqrstuvwxyz", k=10)) for _ in range(count)]


def leaderboards(count: int, rows: int = 120) -> list[list[boards.Row]]:
    """Successive versions. In each, the leader has left, a row has come, and a tenth of the rows gained."""
    versions = [boards.board(rows)]
    for number in range(1, count):
        newcomer = boards.Row("Nova" + "x" * number, 1_000_000 * number, 1, "Otters")
        versions.append(boards.played([*versions[-1][1:], newcomer], rows // 10, seed=number, gain=30_000))
    return versions


def binary(rows: Sequence[boards.Row]) -> bytes:
    """Bytes with no lines, of which only a few near the start differ between versions."""
    return b"\0" + rows[0].name.encode() + Random(0).randbytes(3000).replace(b"\n", b"\0")


def send_whole(
    pair: Pair, folder: Path, new: bytes, paths: Iterable[str] = (), name: str = "top.txt"
) -> None:
    pair.serve(put(folder / name, new))
    pair.pull(copy := folder / f"empty-{name}", "whole", ["cells: whole", *paths], exact=True)
    assert copy.read_bytes() == new


def send_delta(
    pair: Pair, folder: Path, old: bytes, new: bytes, paths: Iterable[str] = (), name: str = "top.txt"
) -> None:
    pair.serve(source := put(folder / name, old))
    pair.replace_source(source, new)
    pair.pull(copy := put(folder / f"copy-{name}", old), "delta", ["way: cells", *paths], exact=True)
    assert copy.read_bytes() == new


def reconcile(
    pair: Pair,
    folder: Path,
    old: bytes,
    new: bytes,
    paths: Sequence[str] = (),
    name: str = "top.txt",
    low_feedback: bool = False,
) -> None:
    source = put(folder / name, new)

    def sync(salt: int) -> SimpleNamespace:
        pair.serve(source, salt=salt)
        copy, strategy = put(folder / f"copy-{name}", old), "low-feedback" if low_feedback else "reconcile"
        report = pair.pull(copy, strategy, ["cells: reconcile"], exact=True, low_feedback=low_feedback)
        assert copy.read_bytes() == new
        return report

    try_salts(sync, paths)
