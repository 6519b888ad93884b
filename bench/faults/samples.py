"""Two versions of a small ranking, in every format."""

import json
import random

Rows = list[tuple[str, int]]


def versions(length: int, seed: int) -> tuple[Rows, Rows]:
    """One player has gone, one has come, and one has a new score."""
    rng = random.Random(seed)
    old = [(f"p{name:x}", rng.randrange(10_000)) for name in rng.sample(range(1 << 24), length + 1)]
    new = [*old[2:], (old[1][0], rng.randrange(10_000))]
    return _ranked(old[:-1]), _ranked(new)


def _ranked(rows: Rows) -> Rows:
    return sorted(rows, key=lambda row: -row[1])


def written(rows: Rows, name: str) -> bytes:
    """As the file of that name, which is one of `FILES`."""
    numbered = list(enumerate(rows, 1))
    records = [{"rank": n, "player": player, "score": score} for n, (player, score) in numbered]
    return FILES[name](numbered, records).encode()


def _lines(head: str, line: str, tail: str = ""):
    return lambda rows, _: head + "".join(line.format(n, *row) for n, row in rows) + tail


FILES = {
    "top.txt": _lines("", "{1}\n"),
    "top.csv": _lines("rank,player,score\n", "{0},{1},{2}\n"),
    "saved.csv": _lines("\ufeffWeek 3\r\nSpieler;Punkte\r\n", '"{1}";{2},5\r\n'),
    "pipes.csv": _lines("", "{0}|{1}|{2}\n"),
    "top.tsv": _lines("player\tscore\n", '{1} 7"\t{2}\n'),
    "top.json": lambda _, records: json.dumps({"week": 3, "top": records}, indent=1),
    "keyed.json": lambda rows, _: json.dumps(dict(row for _, row in rows)),
    "top.jsonl": lambda _, records: "".join(json.dumps(each) + "\n" for each in records),
    "lines.json": lambda _, records: "".join(json.dumps(each) + "\n" for each in records),
    "top.m3u": _lines("#EXTM3U\n", "#EXTINF:{2},{1}\n{1}.mp3\n"),
    "top.xml": _lines('<?xml version="1.0"?>\n<top>\n', '<p n="{0}" score="{2}">{1}</p>\n', "</top>\n"),
}
