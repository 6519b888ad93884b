"""The folder that `publish` writes for a static web host: its index, and the names of its other files."""

import hashlib
import json
import re
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import zstandard

from ranksync.errors import ProtocolError, RefusedError
from ranksync.wire.hints import Hints
from ranksync.wire.notices import FRESH, RecordFormat, Stale, short_reason
from ranksync.wire.peer import SHORT_STRATEGIES, Peer

FORMAT = 1
INDEX = "index.json"
LONGEST_INDEX = 1 << 16  # bytes
NOTHING = "0"
"""Stands for a version in a delta that needs no copy."""

RELEASED = ""
EDITIONS = {RELEASED: Peer(SHORT_STRATEGIES), "v2": Peer(11), "v2m": Peer(11, can_mix=True)}
"""The editions in which a delta may be stored, each with the least that its reader must know.

Format 1 began with the first alone. A later one is stored only where it is shorter than the earlier ones.
"""

_ID_DIGITS = 16  # of a SHA-256. A chance match costs a download, since the result is checked in full.
_ID = f"[0-9a-f]{{{_ID_DIGITS}}}"
_EDITION = "|".join(edition and rf"\.{edition}" for edition in EDITIONS)
is_ours = re.compile(
    rf"{_ID}\.(?:zst|trail)|(?:{_ID}|{NOTHING})-{_ID}(?:{_EDITION})\.(?:delta|chain)"
).fullmatch


def sha256_of(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def id_of(sha256: str) -> str:
    return sha256[:_ID_DIGITS]


def whole_name(version: str) -> str:
    return f"{version}.zst"


def delta_name(old: str, new: str, edition: str) -> str:
    return f"{old}-{new}{edition and '.'}{edition}.delta"


def target_of(name: str) -> str:
    """The version to which a file leads."""
    return name.partition(".")[0].rpartition("-")[2]


def trail_name(trail: str) -> str:
    return f"{trail}.trail"


def editions_for(peer: Peer) -> list[str]:
    """Those that it can read and write, earliest first."""
    return [edition for edition, least in EDITIONS.items() if least.shared_with(peer) == least]


def shortest(sizes: dict[str, int], editions: list[str]) -> str | None:
    """The edition that a reader of `editions` takes, of a file that is stored in these sizes."""
    return min((each for each in editions if each in sizes), key=sizes.__getitem__, default=None)


def unpack_whole(packed: bytes, most: int) -> bytes:
    try:
        if not 0 <= zstandard.frame_content_size(packed) <= most:
            raise ProtocolError("it is not of the size that the index gives")
        return zstandard.ZstdDecompressor().decompress(packed)
    except zstandard.ZstdError:
        raise ProtocolError("it is cut short or damaged") from None


@dataclass(frozen=True)
class FolderIndex:
    sha256: str
    """Of the current version's bytes."""
    size: int
    records: RecordFormat
    deltas: dict[str, list[str]]
    """For each edition, the versions from which there is a delta to this one, newest first."""
    longer: dict[str, list[str]] = field(default_factory=dict)
    """For the readers of each edition, the versions whose delta is longer than the shortest whole."""
    trail: str | None = None
    """The ID of the file that leads here from earlier versions."""
    series: str | None = None
    """The same in all the indexes of one folder, wherever it is served. The second release writes none."""
    published: int | None = None
    """Unix time in milliseconds, or later if need be: it rises from each index of a series to the next."""
    changed: int | None = None
    """When the source took this content, in Unix time."""
    stale: Stale = FRESH
    """Why the publisher cannot publish what its source holds now."""

    @property
    def id(self) -> str:
        return id_of(self.sha256)

    @property
    def bases(self) -> list[str]:
        """The versions from which there is a delta in any edition: the editions' lists, merged in order."""
        merged = list[str]()
        for olds in sorted(self.deltas.values(), key=len, reverse=True):
            at = 0
            for old in olds:
                if old not in merged:
                    merged.insert(at, old)
                at = merged.index(old) + 1
        return merged

    @property
    def delta_names(self) -> set[str]:
        return {delta_name(old, self.id, edition) for edition, olds in self.deltas.items() for old in olds}

    def precedes(self, other: "FolderIndex") -> bool:
        """Whether it is the older of two indexes of one folder. If one has no date, their deltas may tell."""
        if self.published is not None and other.published is not None:
            return self.published < other.published
        return self.id in other.bases and other.id not in self.bases

    def encode(self) -> bytes:
        kind, column, encoding, hints = self.records
        records = {"kind": int(kind), "column": column, "encoding": encoding}
        records["hints"] = hints.pack().hex() or None
        fields = {
            "ranksync": FORMAT,
            "sha256": self.sha256,
            "size": self.size,
            "records": {name: value for name, value in records.items() if value is not None},
            "deltas": (released := self.deltas[RELEASED]),
        }
        optional = {
            "shorter": _by_place(self.deltas | {RELEASED: []}, released),
            "longer": _by_place(self.longer, released),
            "trail": self.trail,
            "series": self.series,
            "published": self.published,
            "changed": self.changed,
            "stale": self.stale.reason and {"reason": self.stale.reason, "since": self.stale.since},
        }
        fields |= {name: value for name, value in optional.items() if value}
        return json.dumps(fields, separators=(",", ":")).encode() + b"\n"

    @classmethod
    def decode(cls, data: bytes) -> "FolderIndex":
        """Members that it does not know are ignored."""
        with suppress(ValueError, LookupError, TypeError, RecursionError, ProtocolError):
            fields: dict[str, Any] = json.loads(data)
            if typed(fields["ranksync"], int) != FORMAT:
                raise RefusedError(f"it has format {fields['ranksync']}, which needs a newer ranksync")
            records = {"column": "", "encoding": "", "hints": "", **fields["records"]}
            column, encoding, hints = (typed(records[name], str) for name in ("column", "encoding", "hints"))
            kind, size = typed(records["kind"], int), typed(fields["size"], int)
            format = RecordFormat(kind, column or None, encoding or None, Hints.unpack(bytes.fromhex(hints)))
            released, stale = typed(fields["deltas"], list), fields.get("stale", {"reason": "", "since": 0})
            index = cls(
                fields["sha256"],
                size,
                format,
                _by_name(typed(fields.get("shorter", {}), dict) | {RELEASED: released}, released),
                {key: olds for key, olds in _by_name(fields.get("longer", {}), released).items() if olds},
                _optional(fields, "trail", str),
                _optional(fields, "series", str),
                _optional(fields, "published", int),
                _optional(fields, "changed", int),
                Stale(short_reason(typed(stale["reason"], str)), natural(stale["since"])),
            )
            names = [*index.delta_names, trail_name(index.trail or index.id)]
            if re.fullmatch("[0-9a-f]{64}", index.sha256) and all(map(is_ours, names)):
                return index
        raise ProtocolError("it is damaged, or no index of ranksync's")


def _by_place(lists: dict[str, list[str]], released: list[str]) -> dict[str, list[int | str]]:
    """A version that the first edition lists is given by its place there, which keeps the index short."""
    return {
        edition: [released.index(old) if old in released else old for old in olds]
        for edition, olds in lists.items()
        if olds
    }


def _by_name(lists: Any, released: list[Any]) -> dict[str, list[str]]:
    return {
        edition: [
            typed(released[old] if type(old) is int else old, str)
            for old in typed(typed(lists, dict).get(edition, []), list)
        ]
        for edition in EDITIONS
    }


def typed(value: Any, kind: type) -> Any:
    if type(value) is not kind:
        raise TypeError
    return value


def natural(value: Any) -> int:
    """A whole number that any reader of JSON holds exactly."""
    if type(value) is not int or not 0 <= value < 1 << 53:
        raise ValueError
    return value


def _optional(fields: dict[str, Any], name: str, kind: type) -> Any:
    if name not in fields:
        return None
    return natural(fields[name]) if kind is int else typed(fields[name], kind)
