"""The folder that `publish` writes for a static web host: its index, and the names of its other files."""

import hashlib
import json
import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import zstandard

from ranksync.errors import ProtocolError, RefusedError
from ranksync.wire.hints import Hints
from ranksync.wire.notices import RecordFormat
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
is_ours = re.compile(rf"{_ID}\.zst|(?:{_ID}|{NOTHING})-{_ID}(?:{_EDITION})\.delta").fullmatch


def sha256_of(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def id_of(sha256: str) -> str:
    return sha256[:_ID_DIGITS]


def whole_name(version: str) -> str:
    return f"{version}.zst"


def delta_name(old: str, new: str, edition: str) -> str:
    return f"{old}-{new}{edition and '.'}{edition}.delta"


def editions_for(peer: Peer) -> list[str]:
    """Those that it can read and write, earliest first."""
    return [edition for edition, least in EDITIONS.items() if least.shared_with(peer) == least]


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
        shorter = {
            edition: [released.index(old) if old in released else old for old in olds]
            for edition, olds in self.deltas.items()
            if edition != RELEASED and olds
        }
        fields |= {"shorter": shorter} if shorter else {}
        return json.dumps(fields, separators=(",", ":")).encode() + b"\n"

    @classmethod
    def decode(cls, data: bytes) -> "FolderIndex":
        """Members that it does not know are ignored."""
        with suppress(ValueError, LookupError, TypeError, RecursionError, ProtocolError):
            fields: dict[str, Any] = json.loads(data)
            if _typed(fields["ranksync"], int) != FORMAT:
                raise RefusedError(f"it has format {fields['ranksync']}, which needs a newer ranksync")
            records = {"column": "", "encoding": "", "hints": "", **fields["records"]}
            column, encoding, hints = (_typed(records[name], str) for name in ("column", "encoding", "hints"))
            kind, size = _typed(records["kind"], int), _typed(fields["size"], int)
            format = RecordFormat(kind, column or None, encoding or None, Hints.unpack(bytes.fromhex(hints)))
            index = cls(fields["sha256"], size, format, _deltas_in(fields))
            if re.fullmatch("[0-9a-f]{64}", index.sha256) and all(map(is_ours, index.delta_names)):
                return index
        raise ProtocolError("it is damaged, or no index of ranksync's")


def _deltas_in(fields: dict[str, Any]) -> dict[str, list[str]]:
    """A number in a later edition's list is a place in the first one's, which keeps the index short."""
    released = _typed(fields["deltas"], list)
    lists = _typed(fields.get("shorter", {}), dict) | {RELEASED: released}
    return {
        edition: [
            _typed(released[old] if type(old) is int else old, str)
            for old in _typed(lists.get(edition, []), list)
        ]
        for edition in EDITIONS
    }


def _typed(value: Any, kind: type) -> Any:
    if type(value) is not kind:
        raise TypeError
    return value
