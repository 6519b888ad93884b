"""Stored messages of strategies 8 to 10: `python -m tests.release.later_messages [--replace]`.

The working tree writes those that `golden/later/` lacks. None of the versions here may change.
"""

import shutil
import sys
from collections.abc import Callable
from random import Random
from typing import NamedTuple
from unittest.mock import patch

from ranksync.limits import DEFAULT_LIMITS
from ranksync.model.document import EXACT, Document
from ranksync.protocol import one_way, session
from ranksync.protocol.strategies import STRATEGIES
from ranksync.store.published import EDITIONS
from tests.release.golden_sources import FOLDERS, GOLDEN, TABLE, rows
from tests.release.tables import players

FOLDER = GOLDEN / "later"


def wordy(version: int) -> bytes:
    """Twenty rows come in each version, and one text in ten is edited."""
    words, lines = players(80), ["rank,name,about,link\n"]
    for rank, name in enumerate(players(200)[20 * version :][:120], 1):
        about = (rng := Random(name)).choices(words, k=9)
        about[3] = words[version] if rng.random() < 0.1 else about[3]
        lines.append(f"{rank},{name},{' '.join(about)},https://example.org/{about[0]}/{name}\n")
    return "".join(lines).encode()


def rearranged(version: int) -> bytes:
    """The columns move, one is new, and the delimiter changes."""
    lines = ("{score};{name};{rank}.5;{rank}\n".format(**row) for row in rows(version))
    return ("score;name;odds;rank\n" + "".join(lines)).encode() if version else TABLE(0)


SOURCES: dict[str, Callable[[int], bytes]] = {
    **{
        name: FOLDERS[name].content
        for name in ("lines", "quoted-lines", "json", "marked", "pieces", "utf-16")
    },
    "wordy": wordy,
    "rearranged": rearranged,
}


class StoredMessage(NamedTuple):
    source: str
    strategy: int
    edition: str
    kind: str
    """A `delta` from version 0 to version 1, or version 1 `whole`."""

    def __str__(self) -> str:
        return f"{self.source}.{self.strategy}.{self.edition}.{self.kind}"

    def versions(self) -> tuple[Document, Document]:
        old, new = (Document(EXACT, SOURCES[self.source](version)) for version in range(2))
        return old if self.kind == "delta" else Document.missing(EXACT), new

    def encode(self) -> bytes:
        with patch.object(
            session, "STRATEGIES", [each for each in STRATEGIES if each.number == self.strategy]
        ):
            return one_way.encode(*self.versions(), EDITIONS[self.edition])

    def is_given_by(self, stored: bytes) -> bool:
        old, new = self.versions()
        return one_way.decode(stored, old, DEFAULT_LIMITS).document.data == new.data


_TABLES = [source for source in SOURCES if source != "pieces"]

MESSAGES = [
    *(StoredMessage(source, 8, "v2", "delta") for source in ("lines", "pieces")),
    *(StoredMessage(source, 9, "v2m", "delta") for source in ("json", "pieces", "wordy")),
    *(StoredMessage(source, 9, "v2m", "whole") for source in ("json", "wordy")),
    *(StoredMessage(source, 10, edition, "delta") for source in _TABLES for edition in ("v2", "v2m")),
    *(
        StoredMessage(source, 10, edition, "whole")
        for source in ("json", "wordy")
        for edition in ("v2", "v2m")
    ),
]


def main() -> None:
    if "--replace" in sys.argv:
        shutil.rmtree(FOLDER, ignore_errors=True)
    FOLDER.mkdir(exist_ok=True)
    for message in MESSAGES:
        if not (path := FOLDER / str(message)).exists():
            stored = message.encode()
            assert message.is_given_by(stored)
            print(message, path.write_bytes(stored))


if __name__ == "__main__":
    main()
