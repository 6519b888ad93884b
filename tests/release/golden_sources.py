"""The versions from which the files in `golden/` were made, and later ones. None may change."""

import json
from collections.abc import Callable
from pathlib import Path
from random import Random
from typing import NamedTuple

from tests.release.samples import ids, lines, moved
from tests.release.tables import drawn, players

GOLDEN = Path(__file__).with_name("golden")


def rows(version: int) -> list[dict[str, object]]:
    """In each version one player leaves, one comes, and a third of them gain."""
    names, scores = players(50), drawn(50, 100_000)
    for step in range(version):
        gains = drawn(50, 3000, seed=step + 1)
        scores = [score + gain * (gain % 3 == 0) for score, gain in zip(scores, gains, strict=True)]
    ranked = sorted(zip(scores[version : version + 40], names[version:], strict=False), reverse=True)
    return [{"rank": rank, "name": name, "score": score} for rank, (score, name) in enumerate(ranked, 1)]


def each_row(line: str, head: str = "", encoding: str = "utf-8") -> Callable[[int], bytes]:
    return lambda version: (head + "".join(line.format(**row) for row in rows(version))).encode(encoding)


def binary(version: int) -> bytes:
    data = bytearray(Random(1).randbytes(2500).replace(b"\n", b"\0"))
    data[700] = version
    return bytes(data)


def long_file(version: int) -> bytes:
    """Just over 4 MiB, which compress to 4 kB."""
    return b"".join(b"%d,%d,%b\n" % (row, version * (row == 700), b"x" * 4000) for row in range(1050))


class Folder(NamedTuple):
    source: str
    content: Callable[[int], bytes]
    paths: list[str]
    """What the release wrote into it, as labels of `probes/`."""


CELLS = ["cells: delta", "cells: whole"]
TABLE = each_row("{rank},{name},{score}\n", "rank,name,score\n")

FOLDERS = {
    "lines": Folder("top.csv", TABLE, ["records: lines", *CELLS]),
    "quoted-lines": Folder(
        "top.csv",
        each_row('{rank},{name},"{score:,}","plays\nwell"\r\n', "rank,name,score,note\r\n"),
        ["records: quoted lines", *CELLS],
    ),
    "json": Folder(
        "top.json",
        lambda version: json.dumps({"week": version, "rows": rows(version)}, indent=1).encode(),
        ["records: json", *CELLS],
    ),
    "marked": Folder(
        "top.xml",
        each_row('<row rank="{rank}">\n <name>{name}</name>\n <score>{score}</score>\n</row>\n'),
        ["records: marked", *CELLS],
    ),
    "periodic": Folder("top.txt", each_row("{rank}\n{name}\n{score}\n"), ["records: periodic", *CELLS]),
    "pieces": Folder("top.bin", binary, ["records: pieces", "cells: delta"]),
    "utf-16": Folder(
        "top.tsv",
        each_row("{rank}\t{name}\t{score}\r\n", "\ufeffrank\tname\tscore\r\n", "utf-16-le"),
        ["encoding: utf 16 le", *CELLS],
    ),
    "window": Folder("top.csv", long_file, ["cells: delta in window", "cells: whole"]),
    "list": Folder(
        "top.txt",
        lambda version: lines(moved([name.encode() for name in players(210)[version:][:200]], 3, version)),
        ["way: delta", "way: whole", "no way: cells"],
    ),
}
"""Each published folder holds versions 0 and 1."""


def state_source(version: int) -> bytes:
    """It has CRLF, so that a cleaned copy differs from an exact one."""
    return TABLE(version).replace(b"\n", b"\r\n")


def state_list(version: int) -> list[bytes]:
    return moved(ids(20), 2, version)


VIEWS = {
    "cleaned": (TABLE, {}),
    "exact": (state_source, {"exact": True}),
    "order only": (each_row("{rank},{name}\n", "rank,name\n"), {"order_only": True}),
}
"""What a copy of the state's source holds at each version, and the options that ask for it."""

STATE = [["cleaned", "order only"], ["exact"], []]
"""The views that clients asked for at versions 0, 1 and 2. The cleaned and the exact are otherwise spares."""
