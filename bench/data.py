"""Pairs of rankings: seeded ones, each of one kind of change, and those in a folder."""

import bz2
import gzip
import json
import lzma
import random
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import zstandard

Items = list[bytes]

_SYLLABLES = [a + b for a in "bcdfghklmnprstvz" for b in ("a", "e", "i", "o", "u", "an", "er", "on")]


@dataclass(frozen=True)
class Pair:
    name: str
    old: Path
    new: Path


def write(path: Path, items: Items) -> Path:
    """Replace the file by rename, as a careful publisher would."""
    draft = path.with_suffix(".draft")
    with draft.open("wb") as file:
        file.writelines(item + b"\n" for item in items)
    return draft.replace(path)


def identifiers(count: int, rng: random.Random) -> Items:
    return [b"%010x.example" % number for number in rng.sample(range(1 << 40), count)]


def words(count: int, rng: random.Random) -> Items:
    made: dict[str, None] = {}
    while len(made) < count:
        made["".join(rng.choices(_SYLLABLES, k=rng.randint(2, 5))) + rng.choice([".com", ".org", ".net"])] = (
            None
        )
    return [word.encode() for word in made]


def moved(items: Items, moves: int, rng: random.Random) -> Items:
    """Each move may go anywhere."""
    items = list(items)
    for _ in range(moves):
        items.insert(rng.randrange(len(items)), items.pop(rng.randrange(len(items))))
    return items


def _rescored(items: Items, shift: Callable[[int], float]) -> Items:
    return [item for _, item in sorted((place + shift(place), item) for place, item in enumerate(items))]


def _tracks(rng: random.Random) -> tuple[Items, Items]:
    tracks = [b"track:%032x" % rng.getrandbits(128) for _ in range(305)]
    return tracks[5:], tracks[:5] + moved([track for track in tracks[5:] if rng.random() > 0.02], 6, rng)


def _leaderboard(rng: random.Random) -> tuple[Items, Items]:
    players = [b"%d" % number for number in rng.sample(range(200_000), 20_020)]
    return players[:20_000], _rescored(players, lambda _: -(1000 ** rng.random()) * (rng.random() < 0.015))


def _drift(rng: random.Random) -> tuple[Items, Items]:
    sites = words(60_000, rng)
    return sites[:50_000], _rescored(sites, lambda place: rng.gauss(0, 5 + place / 20))[:50_000]


def _catalogue(rng: random.Random) -> tuple[Items, Items]:
    entries = words(100_000, rng)
    starts = set(rng.sample(range(2000), 20))
    return [entry for place, entry in enumerate(entries) if place // 50 not in starts], entries


def long_list(length: int) -> tuple[Items, Items]:
    items = identifiers(length, rng := random.Random(length))
    return items, moved(items, 100, rng)


def _table(rng: random.Random) -> tuple[Items, Items]:
    players, playing, joining, teams = 20_000, 0.05, 20, words(40, rng)
    old = [
        (round(rng.gauss(1500, 300), 1), name[:-4], int(rng.lognormvariate(4, 1)), rng.choice(teams)[:-4])
        for name in words(players + joining, rng)
    ]
    new = [
        (round(rating + rng.gauss(0, 10), 1), name, games + rng.randint(1, 3), team)
        if rng.random() < playing
        else (rating, name, games, team)
        for rating, name, games, team in old
    ]

    def csv(rows: list[tuple[float, bytes, int, bytes]]) -> Items:
        ranked = enumerate(sorted(rows, key=lambda row: (-row[0], row[1])), 1)
        lines = [b"%d,%b,%.1f,%d,%b" % (rank, name, rating, *rest) for rank, (rating, name, *rest) in ranked]
        return [b"rank,player,rating,games,team", *lines]

    return csv(old[joining:]), csv(new)


def long_table(length: int, changes: list[int], seed: int = 0) -> Iterator[Items]:
    """Rows of rank, player and score: a first version, then one after each number of new scores."""
    rng = random.Random(length + seed)
    players = [(-int(rng.lognormvariate(11, 1)), name[:-4]) for name in words(length, rng)]
    for count in (0, *changes):
        for place in rng.sample(range(length), min(count, length)):
            score, name = players[place]
            players[place] = score - rng.randint(1, 5000), name
        players.sort()
        rows = (b"%d,%b,%d" % (rank, name, -score) for rank, (score, name) in enumerate(players, 1))
        yield [b"rank,player,score", *rows]


def varied_keys(size: int) -> tuple[Items, Items]:
    """About `size` bytes of JSON Lines. Each row has four of 2,000 tags as its members. Three rows change."""
    rng = random.Random(size)
    tags = [word[:-4].decode() for word in words(2000, rng)]
    rows = [
        {"id": name.decode(), **{tag: rng.randrange(100) for tag in rng.sample(tags, 4)}}
        for name in words(size // 86, rng)  # the bytes of an average row
    ]
    old = [json.dumps(row).encode() for row in rows]
    for row in rng.sample(rows, 3):
        row[list(row)[1]] = 100
    return old, [json.dumps(row).encode() for row in rows]


def wide_table(columns: int) -> Items:
    """40 rows, each of a name and then numbers."""
    rng = random.Random(columns)
    header = b",".join([b"name", *(b"c%d" % number for number in range(1, columns))])
    rows = ([name, *(b"%d" % rng.randrange(1000) for _ in range(1, columns))] for name in words(40, rng))
    return [header, *map(b",".join, rows)]


def _records(table: Items) -> list[dict[str, int | str]]:
    cells = (line.decode().split(",") for line in table[1:])
    return [{"rank": int(rank), "player": player, "score": int(score)} for rank, player, score in cells]


def _xml(row: str) -> Callable[[Items], Items]:
    return lambda table: [b"<board>", *(row.format(**each).encode() for each in _records(table)), b"</board>"]


LAYOUTS: dict[str, Callable[[Items], Items]] = {
    "table.csv": lambda table: table,
    "compact.json": lambda table: [json.dumps(_records(table), separators=(",", ":")).encode()],
    "indented.json": lambda table: [json.dumps(_records(table), indent=2).encode()],
    "lines.jsonl": lambda table: [json.dumps(each).encode() for each in _records(table)],
    "attributes.xml": _xml('<row rank="{rank}" player="{player}" score="{score}"/>'),
    "children.xml": _xml("<row><rank>{rank}</rank><player>{player}</player><score>{score}</score></row>"),
    "indented.xml": _xml(
        "  <row>\n    <rank>{rank}</rank>\n    <player>{player}</player>\n"
        "    <score>{score}</score>\n  </row>"
    ),
}
"""Ways to write a version of `long_table`, by the name of the file. CSV comes first."""

KINDS: dict[str, Callable[[random.Random], tuple[Items, Items]]] = {
    "table.csv": _table,  # 20,000 players with rank, rating, games and team: 5% play, 20 join
    "tracks": _tracks,  # 300 tracks: 5 new at the top, about 6 dropped, 6 moved
    "leaderboard": _leaderboard,  # 20,000 players: 1.5% climb up to 1,000 places, 20 join
    "drift": _drift,  # 50,000 names: every one drifts, the tail most, and some drop out
    "catalogue": _catalogue,  # 100,000 names: 20 clumps of 50 are new
    "million": lambda _: long_list(1_000_000),  # a million identifiers: 100 move anywhere
}


def generate(name: str, folder: Path) -> Pair:
    old, new = KINDS[name](random.Random(name))
    return Pair(name, write(folder / f"old-{name}", old), write(folder / f"new-{name}", new))


_OPENERS = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open, ".zst": zstandard.open}


def pairs_in(source: Path, folder: Path) -> list[Pair]:
    """Each NAME.old.EXT beside its NAME.new.EXT. Compressed ones are unpacked into `folder`."""

    def unpacked(path: Path) -> Path:
        if path.suffix not in _OPENERS:
            return path
        with _OPENERS[path.suffix](path, "rb") as file:
            (folder / path.stem).write_bytes(file.read())
        return folder / path.stem

    pairs = []
    for old in sorted(source.iterdir()):
        if found := re.fullmatch(r"(.+)\.old(\..+|)", old.name):
            if not (new := old.with_name(f"{found[1]}.new{found[2]}")).exists():
                raise RuntimeError(f"{old} has no {new.name} beside it")
            pairs.append(Pair(found[1], unpacked(old), unpacked(new)))
    if not pairs:
        raise RuntimeError(f"{source} has no file named NAME.old.EXT")
    return pairs
