"""The way through a published folder from versions that have no delta to the current one.

Each past version has one hop, to a later version. A hop is a delta, or a chain: several deltas in one file.
The trail lists the hops with their sizes. It is a file of its own, so only a reader who needs it pays for it.
"""

import json
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import msgpack
import zstandard

from ranksync.errors import ProtocolError
from ranksync.store import published
from ranksync.store.published import natural, typed

MOST_HOPS = 6  # with the index and the trail, a reader makes 8 requests at most
LONGEST_TRAIL = 1 << 20  # bytes, packed or not; a full one has about 15,000
_REQUEST_BYTES = 400  # about what the headers of a request and of nginx's answer take
_FORMAT = 1
_CHAIN = ".chain"


class Hop(NamedTuple):
    old: str
    new: str
    serial: int
    """That of `old`. Each new version gets the next number."""
    is_chain: bool
    sizes: dict[str, int]
    """Of its file in each edition."""

    def name(self, edition: str) -> str:
        name = published.delta_name(self.old, self.new, edition)
        return name.removesuffix(".delta") + _CHAIN if self.is_chain else name

    @property
    def names(self) -> set[str]:
        return set(map(self.name, self.sizes))


@dataclass(frozen=True)
class Trail:
    current: str
    serial: int
    wholes: dict[str, int]
    """In each edition, the size of the shortest file that needs no copy."""
    hops: dict[str, Hop]
    """By the version that each starts from, newest first."""

    def route(self, old: str, editions: list[str]) -> dict[str, int] | None:
        """The files, in order and with their sizes, by which a reader of these editions gets from `old`."""
        files = dict[str, int]()
        for _ in range(MOST_HOPS):
            hop = self.hops.get(old)
            if hop is None or (edition := published.shortest(hop.sizes, editions)) is None:
                break
            files[hop.name(edition)], old = hop.sizes[edition], hop.new
            if old == self.current:
                return files
        return None

    def saving(self, old: str, editions: list[str]) -> int:
        """The bytes that the route from `old` takes less than the whole, headers included. 0 if none."""
        files, edition = self.route(old, editions), published.shortest(self.wholes, editions)
        if files is None or edition is None:
            return 0
        return max(self.wholes[edition] - sum(files.values()) - _REQUEST_BYTES * (len(files) - 1), 0)

    def encode(self) -> bytes:
        fields = {"ranksync": _FORMAT, "serial": self.serial, "wholes": self.wholes}
        text = json.dumps(fields | {"hops": [*self.hops.values()]}, separators=(",", ":"))
        return zstandard.compress(text.encode(), 19)

    @classmethod
    def decode(cls, packed: bytes, index: published.FolderIndex) -> "Trail":
        with suppress(ValueError, LookupError, TypeError, RecursionError):
            if published.id_of(published.sha256_of(packed)) != index.trail:
                raise ValueError
            fields = json.loads(published.unpack_whole(packed, LONGEST_TRAIL))
            hops = [
                Hop(typed(old, str), typed(new, str), natural(serial), typed(is_chain, bool), _sizes(sizes))
                for old, new, serial, is_chain, sizes, *_ in fields["hops"]
            ]
            names = (name for hop in hops for name in hop.names)
            if fields["ranksync"] == _FORMAT and all(map(published.is_ours, names)):
                by_old = {hop.old: hop for hop in hops}
                return cls(index.id, natural(fields["serial"]), _sizes(fields["wholes"]), by_old)
        raise ProtocolError("it is cut short or damaged")


def _sizes(sizes: object) -> dict[str, int]:
    """Editions that this release does not know are passed over."""
    return {key: natural(size) for key, size in typed(sizes, dict).items() if key in published.EDITIONS}


def pack_chain(deltas: list[bytes]) -> bytes:
    packed: bytes = msgpack.packb([_FORMAT, *deltas])
    return packed


def deltas_in(name: str, content: bytes) -> list[bytes]:
    """Those of a delta's or a chain's file."""
    if not name.endswith(_CHAIN):
        return [content]
    with suppress(ValueError, TypeError, msgpack.UnpackException):
        format, *deltas = typed(msgpack.unpackb(content), list)
        if format == _FORMAT:
            return [typed(delta, bytes) for delta in deltas]
    raise ProtocolError("it is cut short or damaged")
