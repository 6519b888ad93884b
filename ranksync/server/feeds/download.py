"""A file on a web host as a source.

A URL may hold a login, and its query a key. Messages name it without either, and clients hear nothing of it.
"""

import asyncio
import time
from contextlib import closing, suppress
from http import HTTPStatus
from http.client import HTTPResponse
from pathlib import PurePosixPath
from urllib.parse import unquote, urlsplit

from ranksync.display import printable
from ranksync.errors import (
    LimitError,
    NetworkError,
    ProtocolError,
    RanksyncError,
    RefusedError,
    reworded,
    telling_clients,
)
from ranksync.server.feeds.content import SCRIPTS
from ranksync.server.feeds.polled import Content, PolledFeed
from ranksync.store.base import EXTENSIONS
from ranksync.store.file.compression import COMPRESSIONS
from ranksync.store.file.disk_file import names_for
from ranksync.store.location import Reading
from ranksync.tasks import in_own_thread
from ranksync.wire.meter import Meter
from ranksync.wire.roster import safe_file_name
from ranksync.wire.transport.http import HttpClient, check_url, without_login
from ranksync.wire.transport.http_fields import decoded, retry_after, unix_time

_INTERVAL = (
    300.0  # seconds. A host that ignores conditions sends the whole list each time, and may ban for it.
)
_TRUSTED_FOR = 86_400.0  # seconds; where all files have one mtime, only a whole download shows some changes
_PATIENCE = 10.0  # seconds that the first download waits when told to, as a pull does
_KNOWN = (*EXTENSIONS, *COMPRESSIONS, ".txt")
_TYPES = {
    "text/csv": ".csv",
    "text/tab-separated-values": ".tsv",
    "application/json": ".json",
    "application/x-ndjson": ".jsonl",
}


def url_names(url: str) -> tuple[str, ...]:
    """To serve it under: those of its file, or else its host's."""
    check_url(url)
    return names_for(name) if (name := _file_in(url)) else (urlsplit(url).hostname or "",)


class UrlFeed(PolledFeed):
    def __init__(
        self, url: str, name: str, reading: Reading, interval: float | None, *, is_guarded: bool
    ) -> None:
        self.names = url_names(url)
        super().__init__(printable(without_login(url)), reading, interval or _INTERVAL, is_guarded=is_guarded)
        self._url, self._name, self._limits = url, safe_file_name(name or self.names[0]), reading.limits
        self._conditions: dict[str, str] = {}
        self._downloaded_at = 0.0
        self._pause: float | None = None

    async def fetch(self) -> Content | None:
        try:
            return await self._download()
        except NetworkError:
            if self._last is not None or self._pause is None or self._pause > _PATIENCE:
                raise
        await asyncio.sleep(self._pause)
        return await self._download()

    async def _download(self) -> Content | None:
        client, self._pause = HttpClient(self._url, None, self._limits, Meter()), None
        try:
            with closing(client):
                content, self._conditions = await in_own_thread(lambda: self._get(client))
                return content
        except RanksyncError as error:
            message = str(error).removeprefix(f"cannot get {without_login(self._url)}: ")
            public = error._for_clients or (
                "it exceeds a limit" if isinstance(error, LimitError) else "the download failed"
            )
            raise telling_clients(reworded(error, f"cannot read {self.label}: {message}"), public) from None
        finally:
            if self._pause is not None:
                self._not_before = asyncio.get_running_loop().time() + self._pause

    def _get(self, client: HttpClient) -> tuple[Content | None, dict[str, str]]:
        """The content, and the conditions for the next request."""
        is_trusted = self._last is not None and time.monotonic() < self._downloaded_at + _TRUSTED_FOR
        conditions = self._conditions if is_trusted else {}
        response, found_at = client.get(
            self._url, {"Accept-Encoding": "gzip", **conditions}, is_opening=False
        )
        with response:
            if response.status == HTTPStatus.NOT_MODIFIED and conditions:
                return None, conditions
            if response.status != HTTPStatus.OK:
                raise self._refusal(response)
            if (coding := response.getheader("Content-Encoding", "").lower()) in (
                "br",
                "deflate",
                "compress",
            ):
                raise ProtocolError(f"the host sends it in {coding}, which was not asked for")
            self._limits.check_text_bytes(response.length or 0)
            client.read(response, body := bytearray(), self._limits.text_bytes)
        stored, self._downloaded_at = (
            decoded(response, bytes(body), self._limits.text_bytes),
            time.monotonic(),
        )
        modified = unix_time(response.getheader("Last-Modified", ""))
        return Content(self._name_of(response, found_at), stored, modified), _conditions(response, modified)

    def _refusal(self, response: HTTPResponse) -> RanksyncError:
        """The host's own words are left out, since they may repeat the request."""
        message = f"the host answers {response.status}"
        with suppress(ValueError):
            message += f" {HTTPStatus(response.status).phrase}"
        if response.status in (HTTPStatus.TOO_MANY_REQUESTS, HTTPStatus.SERVICE_UNAVAILABLE):
            self._pause = retry_after(response)
        wait = "" if self._pause is None else f", and asks to wait {self._pause:,.0f} s"
        kind = RefusedError if response.status in (401, 403, 407) else NetworkError
        return telling_clients(kind(message + wait), message)

    def _name_of(self, response: HTTPResponse, found_at: str) -> str:
        """The URL's own if that has an extension; or else the ranking's, with any that can be found."""
        if PurePosixPath(own := _file_in(self._url)).suffix.lower() not in SCRIPTS:
            return own
        for other in (self._name, safe_file_name(response.headers.get_filename("")), _file_in(found_at)):
            if PurePosixPath(other).suffix.lower() in _KNOWN:
                extensions = other.removeprefix(names_for(other)[0])
                return self._name.removesuffix(extensions) + extensions
        return self._name + _TYPES.get(response.headers.get_content_type(), "")


def _file_in(url: str) -> str:
    name = unquote(urlsplit(url).path.rstrip("/").rpartition("/")[2])
    return name and safe_file_name(name)


def _conditions(response: HTTPResponse, modified: float | None) -> dict[str, str]:
    """A file that was sent in the second of its last change may change again within it. Then neither its date
    would tell, nor an ETag that is made of that, as nginx's is."""
    tag, date = response.getheader("ETag", ""), response.getheader("Last-Modified", "")
    if (
        modified is not None
        and 0 <= (unix_time(response.getheader("Date", "")) or time.time()) - modified < 1
    ):
        tag, date = "" if f"{int(modified):x}" in tag else tag, ""
    return {name: value for name, value in (("If-None-Match", tag), ("If-Modified-Since", date)) if value}
