#!/usr/bin/env python3
"""Made-up data for docker-compose.yml: a ranking, a noisy copy of it, and a ranking that keeps changing."""

import argparse
import random
import time
from pathlib import Path

LENGTH = 20_000


def site(rng: random.Random) -> str:
    return f"{rng.getrandbits(40):010x}.example"


def first_version() -> list[str]:
    """The same in every container."""
    rng = random.Random(0)
    return [site(rng) for _ in range(LENGTH)]


def disturb(items: list[str], edits: int, rng: random.Random) -> None:
    """Mostly short moves; now and then an item gives way to a new one."""
    for _ in range(edits):
        place = rng.randrange(len(items))
        item = items.pop(place)
        items.insert(max(0, place + rng.randint(-200, 200)), item if rng.random() < 0.8 else site(rng))


def write(path: Path, items: list[str]) -> None:
    draft = path.with_name(path.name + ".draft")
    draft.write_text("".join(f"{item}\n" for item in items))
    draft.replace(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["true", "noisy", "drift"])
    parser.add_argument("path", type=Path)
    arguments = parser.parse_args()
    items, rng = first_version(), random.Random(arguments.what)
    if arguments.what == "noisy":
        disturb(items, 50, rng)
    if arguments.what != "drift":
        write(arguments.path, items)
        return
    while True:
        time.sleep(2)
        disturb(items, 5, rng)
        write(arguments.path, items)


if __name__ == "__main__":
    main()
