"""Fetching a published folder's current version, in as few bytes as the copy allows. All of it blocks."""

from contextlib import suppress
from urllib.parse import urlsplit

import zstandard

from ranksync.client.resume import Received
from ranksync.errors import LimitError, NetworkError, ProtocolError, RanksyncError, RefusedError
from ranksync.limits import Limits
from ranksync.model.document import EXACT, Document
from ranksync.protocol import names, one_way
from ranksync.protocol.session import own_peer
from ranksync.store import published
from ranksync.store.base import Store
from ranksync.store.file.sidecar import Sidecar
from ranksync.store.published import INDEX, NOTHING, FolderIndex
from ranksync.wire.transport.http import HttpClient, without_login

_VALIDATORS = {"ETag": "If-None-Match", "Last-Modified": "If-Modified-Since"}
_MISSING = (404, 410)
_FORBIDDEN = (401, 403, 407)
_OVERHEAD = 1 << 10  # bytes by which a file of the folder may exceed the content, beside 1% of it


class _Unusable(ProtocolError):
    """A file that the index names is missing or wrong, though another may do."""


class Download:
    def __init__(self, url: str, store: Store | None, keeps_notes: bool, limits: Limits) -> None:
        """The last index is kept with the copy, so that the next run can ask whether it has changed."""
        self._url = self._found_at = url
        self._limits, self._keeps_notes = limits, keeps_notes
        self._sidecar = Sidecar(None) if store is None else store.sidecar("http")
        self._key = published.sha256_of(url.encode(errors="surrogateescape"))  # a URL may hold a password
        self._notes = self._sidecar.load() or {}
        if self._notes.get("url") != self._key:
            self._notes = {"url": self._key, "content": self._notes.get("content")}
        self._name, self._received = "", bytearray()

    def index(self, client: HttpClient) -> FolderIndex:
        conditions, label = self._notes.get("conditions", {}), without_login(self._url)
        response, self._found_at = client.get(self._url, conditions)
        try:
            if response.status == 304 and conditions:
                client.skip(response)
                return FolderIndex.decode(self._notes["index"])
            if response.status != 200:
                client.skip(response)
                raise _failure(self._url, response.status, response.reason)
            client.read(response, body := bytearray(), published.LONGEST_INDEX)
            index = FolderIndex.decode(bytes(body))
        except (ProtocolError, LimitError) as error:
            raise ProtocolError(f"cannot use {label}: {error}") from None
        found = [(condition, response.getheader(name)) for name, condition in _VALIDATORS.items()]
        self._note(index=bytes(body), conditions=dict([each for each in found if each[1]][:1]))
        return index

    def content(
        self, client: HttpClient, index: FolderIndex, base: bytes | None, pieces: Received
    ) -> tuple[bytes, str]:
        """The version's bytes, checked against the index, and the name of the way that they came."""
        self._name, self._received = "", bytearray()
        held = None if base is None else published.sha256_of(base)
        if base is not None and held == index.sha256:
            return base, names.UNCHANGED
        self._limits.check_ranking_bytes(index.size)
        for old, copy in ((published.id_of(held or ""), base), (NOTHING, None)):
            for edition in reversed(published.editions_for(own_peer())):  # the shortest first
                if old in index.deltas[edition]:
                    with suppress(_Unusable):
                        name = published.delta_name(old, index.id, edition)
                        data = self._fetch(client, index, name, copy, pieces)
                        return data, names.WHOLE if copy is None else names.DELTA
        try:
            return self._fetch(client, index, published.whole_name(index.id), None, pieces), names.WHOLE
        except _Unusable as error:
            self._note(conditions={})
            raise ProtocolError(
                f"{error}; the folder may be half uploaded, or its index outdated in a cache"
            ) from None

    def kept_content(self, client: HttpClient, index: FolderIndex, pieces: Received) -> tuple[bytes, str]:
        """`content`, for a converted copy. The published bytes are kept beside it, as the base of a delta."""
        packed = self._notes.get("content")
        data, way = self.content(client, index, packed and zstandard.decompress(packed), pieces)
        if way == names.UNCHANGED:
            return data, names.DELTA  # nothing was fetched, but the copy may still differ from these bytes
        self._note(content=zstandard.compress(data))
        return data, way

    def pieces(self) -> Received:
        return {self._name: bytes(self._received)}

    def _fetch(
        self, client: HttpClient, index: FolderIndex, name: str, base: bytes | None, pieces: Received
    ) -> bytes:
        """One file, from where an earlier try broke off; and what it decodes to."""
        url, received = self._beside_index(name), bytearray(pieces.get(name, b""))
        self._name, self._received = name, received
        response, _ = client.get(url, {"Range": f"bytes={len(received)}-"} if received else {})
        if response.status == 200:
            received.clear()
        if response.status in (200, 206):
            try:
                client.read(response, received, index.size + index.size // 100 + _OVERHEAD)
            except LimitError:
                received.clear()
        else:
            client.skip(response)
            if response.status in (*_MISSING, *_FORBIDDEN):  # a bucket that cannot be listed says 403
                raise _Unusable(f"{without_login(url)} answers {response.status}")
            if response.status != 416:  # "range not satisfiable": the piece in hand is the whole file
                raise _failure(url, response.status, response.reason)
        self._name, self._received = "", bytearray()
        try:
            data = self._decode(name, bytes(received), base, index)
        except (ProtocolError, LimitError) as error:
            raise _Unusable(f"cannot use {without_login(url)}: {error}") from None
        if published.sha256_of(data) != index.sha256:
            raise _Unusable(f"{without_login(url)} does not match the index's digest")
        return data

    def _decode(self, name: str, packed: bytes, base: bytes | None, index: FolderIndex) -> bytes:
        if name == published.whole_name(index.id):
            return published.unpack_whole(packed, index.size)
        old = Document.missing(EXACT) if base is None else Document(EXACT, base)
        return one_way.decode(packed, old, self._limits.for_pieces()).document.data

    def _beside_index(self, name: str) -> str:
        """Where the index was redirected to, unless that is a signed URL for the index alone."""
        found, asked = urlsplit(self._found_at), urlsplit(self._url)
        parts = found if found.path.endswith(f"/{INDEX}") and found.query == asked.query else asked
        return parts._replace(path=parts.path.removesuffix(INDEX) + name).geturl()

    def _note(self, **notes: object) -> None:
        if any(self._notes.get(name) != value for name, value in notes.items()):
            self._notes |= notes
            if self._keeps_notes:
                self._sidecar.save(self._notes)


def _failure(url: str, status: int, phrase: str) -> RanksyncError:
    message = f"{without_login(url)} answers {status} {phrase[:100]}"
    if status in _FORBIDDEN:
        return RefusedError(message, permanent=status != 403)  # a bucket says 403 of a file yet to come
    return NetworkError(f"{message}; no folder is published there" if status in _MISSING else message)
