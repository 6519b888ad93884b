"""Seeded pairs of rankings, each of one kind of change."""

import random
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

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


def _playlist(rng: random.Random) -> tuple[Items, Items]:
    tracks = [b"track:%032x" % rng.getrandbits(128) for _ in range(305)]
    return tracks[5:], tracks[:5] + moved([track for track in tracks[5:] if rng.random() > 0.02], 6, rng)


def _leaderboard(rng: random.Random) -> tuple[Items, Items]:
    players = [b"%d" % number for number in rng.sample(range(200_000), 20_020)]
    return players[:20_000], _rescored(players, lambda _: -(1000 ** rng.random()) * (rng.random() < 0.015))


def _top_sites(rng: random.Random) -> tuple[Items, Items]:
    sites = words(60_000, rng)
    return sites[:50_000], _rescored(sites, lambda place: rng.gauss(0, 5 + place / 20))[:50_000]


def _catalogue(rng: random.Random) -> tuple[Items, Items]:
    entries = words(100_000, rng)
    starts = set(rng.sample(range(2000), 20))
    return [entry for place, entry in enumerate(entries) if place // 50 not in starts], entries


def _million(rng: random.Random) -> tuple[Items, Items]:
    items = identifiers(1_000_000, rng)
    return items, moved(items, 100, rng)


KINDS: dict[str, Callable[[random.Random], tuple[Items, Items]]] = {
    "playlist": _playlist,  # 300 tracks: 5 new at the top, about 6 dropped, 6 moved
    "leaderboard": _leaderboard,  # 20,000 players: 1.5% climb up to 1,000 places, 20 join
    "top-sites": _top_sites,  # 50,000 names: every one drifts, the tail most, and some drop out
    "catalogue": _catalogue,  # 100,000 names: 20 clumps of 50 are new
    "million": _million,  # a million identifiers: 100 move anywhere
}


def generate(name: str, folder: Path) -> Pair:
    old, new = KINDS[name](random.Random(name))
    return Pair(name, write(folder / f"{name}.old", old), write(folder / f"{name}.new", new))
