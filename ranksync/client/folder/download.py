"""Fetching one version of a published folder, in as few bytes as the copy allows. All of it blocks."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import TypeVar

from ranksync.client.folder.host import Unusable, WebHost
from ranksync.client.resume import Received
from ranksync.errors import LimitError, ProtocolError
from ranksync.limits import Limits
from ranksync.model.document import EXACT, Document
from ranksync.protocol import one_way
from ranksync.protocol.session import own_peer
from ranksync.store import published
from ranksync.store.published import NOTHING, FolderIndex
from ranksync.store.trail import LONGEST_TRAIL, Trail, deltas_in

T = TypeVar("T")


class Download:
    """Each way returns the version's bytes, checked against the index, or raises Unusable."""

    def __init__(self, read_base: Callable[[], bytes | None], pieces: Received, limits: Limits) -> None:
        """`read_base` gives the version that the reader holds, if any."""
        self._read_base, self._limits = read_base, limits
        self._editions = published.editions_for(own_peer())
        self._received = {name: bytearray(piece) for name, piece in pieces.items() if isinstance(name, str)}
        self.unserved: Unusable | None = None
        """The first file that the index lists and the host did not serve."""

    @cached_property
    def base(self) -> bytes | None:
        return self._read_base()

    @cached_property
    def base_sha256(self) -> str | None:
        return None if self.base is None else published.sha256_of(self.base)

    def pieces(self) -> Received:
        """What has come of each file, for another try."""
        return {name: bytes(piece) for name, piece in list(self._received.items()) if piece}

    def by_deltas(self, host: WebHost, index: FolderIndex) -> bytes | None:
        """None if none lead from the base, or if the whole is shorter."""
        self._limits.check_ranking_bytes(index.size)
        if not any(index.id in name or name.startswith(index.trail or index.id) for name in self._received):
            self._received = {}
        old = published.id_of(self.base_sha256 or "")
        if self.base is None or old in index.longer.get(self._editions[-1], ()):
            return None
        if names := self._direct(index, old):
            return self._first_usable(host, index, names, self.base)
        return None if index.trail is None else self._by_trail(host, index, published.trail_name(index.trail))

    def whole(self, host: WebHost, index: FolderIndex) -> bytes:
        names = [*self._direct(index, NOTHING), published.whole_name(index.id)]
        return self._first_usable(host, index, names, None)

    def _direct(self, index: FolderIndex, old: str) -> list[str]:
        """The shortest first."""
        listed = [edition for edition in reversed(self._editions) if old in index.deltas[edition]]
        return [published.delta_name(old, index.id, edition) for edition in listed]

    def _first_usable(self, host: WebHost, index: FolderIndex, names: list[str], base: bytes | None) -> bytes:
        try:
            return self._fetch(host, names[0], index.size, partial(self._decode, index, names[0], base))
        except Unusable:
            if len(names) == 1:
                raise
        return self._first_usable(host, index, names[1:], base)

    def _by_trail(self, host: WebHost, index: FolderIndex, name: str) -> bytes | None:
        trail = self._fetch(host, name, LONGEST_TRAIL, partial(Trail.decode, index=index))
        data, old = self.base, published.id_of(self.base_sha256 or "")
        if not trail.saving(old, self._editions):
            return None
        for name, size in (trail.route(old, self._editions) or {}).items():
            decode = partial(self._decode, index, name, data)
            data = self._in_hand(name, size, decode) or self._fetch(host, name, index.size, decode)
        return data

    def _in_hand(self, name: str, size: int, decode: Callable[[bytes], bytes]) -> bytes | None:
        """A hop that came in full before the link broke."""
        try:
            return decode(bytes(piece)) if len(piece := self._received.get(name, b"")) == size else None
        except (ProtocolError, LimitError):
            return None

    def _fetch(self, host: WebHost, name: str, size: int, decode: Callable[[bytes], T]) -> T:
        try:
            return host.file(name, self._received.setdefault(name, bytearray()), size, decode)
        except Unusable as error:
            self.unserved = self.unserved or (None if name.endswith(".zst") else error)
            raise

    def _decode(self, index: FolderIndex, name: str, base: bytes | None, content: bytes) -> bytes:
        if name == published.whole_name(index.id):
            data = published.unpack_whole(content, index.size)
        else:
            data = b""
            for delta in deltas_in(name, content):
                old = Document.missing(EXACT) if base is None else Document(EXACT, base)
                data = base = one_way.decode(delta, old, self._limits.for_pieces()).document.data
        sha256, target = published.sha256_of(data), published.target_of(name)
        if not sha256.startswith(index.sha256 if target == index.id else target):
            raise ProtocolError("it does not match the index's digest")
        return data
