"""One address of a published folder: its index and its files, past caches if need be. All of it blocks."""

import hashlib
import re
import secrets
from collections.abc import Callable
from http.client import HTTPResponse
from typing import TypeVar
from urllib.parse import urlsplit

from ranksync.errors import LimitError, NetworkError, ProtocolError, RanksyncError, RefusedError
from ranksync.store import published
from ranksync.store.published import INDEX, FolderIndex
from ranksync.wire.transport.http import HttpClient, check_url, without_login
from ranksync.wire.transport.http_fields import decoded, retry_after

T = TypeVar("T")

_VALIDATORS = {"ETag": "If-None-Match", "Last-Modified": "If-Modified-Since"}
_REVALIDATE = {"Cache-Control": "no-cache", "Pragma": "no-cache"}
_MISSING = (404, 410)
_FORBIDDEN = (401, 403, 407)
_BUSY = (429, 503)
_OVERHEAD = 1 << 10  # bytes by which a file of the folder may exceed the content, beside 1% of it


class Unusable(ProtocolError):
    """A file that the index names is missing or wrong, though another may do."""


class Throttled(NetworkError):
    """The host has asked for a pause."""

    def __init__(self, message: str, seconds: float) -> None:
        super().__init__(f"{message}, and asks to wait {seconds:,.0f} s")
        self.seconds = seconds


class WebHost:
    client: HttpClient

    def __init__(self, url: str) -> None:
        """`url` is the folder's, or its index's."""
        parts = check_url(url)
        folder = parts.path.removesuffix(f"/{INDEX}").rstrip("/")
        self.url = self._found_at = parts._replace(path=f"{folder}/{INDEX}", fragment="").geturl()
        self.label = without_login(self.url)
        self.key = published.sha256_of(self.url.encode(errors="surrogateescape"))
        """Stands for the URL in what is stored, since that may hold a password."""
        self.tagged: tuple[str, bytes] | None = None
        """The last index with its ETag, if that can be trusted."""
        self.is_doubted = False
        """Whether caches on the way are asked to revalidate each file."""
        self.damaged: dict[str, tuple[dict[str, str], str]] = {}
        """The files that came wrong: the condition on which each is fetched again, and what was wrong."""

    def index(self, query: str = "") -> FolderIndex:
        tagged, url = self.tagged, self.url + query
        response, found_at = self._get(url, {"If-None-Match": tagged[0]} if tagged else {})
        self._found_at = found_at.removesuffix(query)
        try:
            if response.status == 304 and tagged:
                self.client.skip(response)
                return FolderIndex.decode(tagged[1])
            if response.status != 200:
                self.client.skip(response)
                raise _failure(self.label, response)
            self.client.read(response, received := bytearray(), published.LONGEST_INDEX)
            index = FolderIndex.decode(body := decoded(response, bytes(received), published.LONGEST_INDEX))
        except (ProtocolError, LimitError) as error:
            raise ProtocolError(f"cannot use {self.label}: {error}") from None
        tag = response.getheader("ETag", "")
        self.tagged = (tag, body) if _is_digest(tag, bytes(received)) else None
        return index

    def revalidated(self, index: FolderIndex) -> FolderIndex:
        """The index as the origin has it. Many caches ignore the request to revalidate, but not a new query.

        An address that has a query of its own may be signed, and is left as it is.
        """
        self.is_doubted = True
        if (fresh := self.index()) == index and not urlsplit(self.url).query:
            return self.index(f"?fresh={secrets.token_hex(4)}")
        return fresh

    def file(self, name: str, received: bytearray, size: int, decode: Callable[[bytes], T]) -> T:
        """Fetch what `received` lacks of a file, which holds up to `size` bytes, and decode it.

        `decode` raises ProtocolError or LimitError if the file is wrong.
        """
        url, most = self._beside_index(name), size + size // 100 + _OVERHEAD
        condition, fault = self.damaged.get(name, ({}, ""))
        if fault and not condition:
            raise Unusable(fault)
        response, _ = self._get(url, {"Range": f"bytes={len(received)}-"} if received else condition)
        # 416 is "range not satisfiable": the piece in hand is the whole file.
        is_resumed = bool(received) and response.status in (206, 416)
        if response.status != 200 and not is_resumed:
            self.client.skip(response)
            if response.status == 304 and fault:
                raise Unusable(fault)
            # A bucket that cannot be listed says 403, and a host that bars an extension anything like it.
            if 400 <= response.status < 500 and response.status not in (408, *_BUSY):
                raise Unusable(f"{without_login(url)} answers {response.status}")
            raise _failure(without_login(url), response)
        if not is_resumed:
            received.clear()
        try:
            self.client.skip(response) if response.status == 416 else self.client.read(
                response, received, most
            )
            content = decoded(response, bytes(received), most)
            result = decode(content)
        except (ProtocolError, LimitError) as error:
            received.clear()
            if is_resumed:  # the two parts may have come in different encodings
                return self.file(name, received, size, decode)
            fault = f"cannot use {without_login(url)}: {error}"
            found = [(ask, value) for key, ask in _VALIDATORS.items() if (value := response.getheader(key))]
            self.damaged[name] = dict(found[:1]), fault
            raise Unusable(fault) from None
        received[:] = content
        return result

    def _get(self, url: str, headers: dict[str, str]) -> tuple[HTTPResponse, str]:
        is_index = url.startswith(self.url)
        return self.client.get(url, headers | (_REVALIDATE if self.is_doubted else {}), is_opening=is_index)

    def _beside_index(self, name: str) -> str:
        """Where the index was redirected to, unless that is a signed URL for the index alone."""
        found, asked = urlsplit(self._found_at), urlsplit(self.url)
        parts = found if found.path.endswith(f"/{INDEX}") and found.query == asked.query else asked
        return parts._replace(path=parts.path.removesuffix(INDEX) + name).geturl()


def _is_digest(tag: str, body: bytes) -> bool:
    """Only such an ETag is sure to change with the index. Most are made of the file's mtime and size."""
    digits = re.fullmatch(r'(?:W/)?"([0-9a-f]{16,})"', tag)
    digests = (hashlib.new(name, body, usedforsecurity=False) for name in ("md5", "sha1", "sha256"))
    return digits is not None and any(each.hexdigest().startswith(digits[1]) for each in digests)


def _failure(label: str, response: HTTPResponse) -> RanksyncError:
    status = response.status
    message = f"{label} answers {status} {response.reason[:100]}"
    if status in _FORBIDDEN:
        return RefusedError(message, permanent=status != 403)  # a bucket says 403 of a file yet to come
    if status in _BUSY and (seconds := retry_after(response)) is not None:
        return Throttled(message, seconds)
    return NetworkError(f"{message}; no folder is published there" if status in _MISSING else message)
