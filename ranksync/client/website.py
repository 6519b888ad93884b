"""A folder that `publish` wrote, on a static web host, as the source of a copy."""

import asyncio
import ssl
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing
from dataclasses import replace
from urllib.parse import urlsplit

from ranksync import progress
from ranksync.client.copy import Copy
from ranksync.client.download import Download
from ranksync.client.report import Report
from ranksync.client.sync_options import SyncOptions
from ranksync.display import printable, timestamp
from ranksync.errors import InputError, RefusedError, UsageError
from ranksync.limits import Limits
from ranksync.model.document import EXACT, Document
from ranksync.protocol import names
from ranksync.protocol.strategies.base import Outcome
from ranksync.store.base import EXTENSIONS, TITLES, Kind
from ranksync.store.file.census import check_content
from ranksync.store.file.records import check_record_format, read_version
from ranksync.store.formats.conversion import describe_loss
from ranksync.store.formats.doubts import describe_doubts
from ranksync.store.formats.scoring import Scoring
from ranksync.store.lists import Location
from ranksync.store.location import is_file
from ranksync.store.published import INDEX, FolderIndex
from ranksync.store.view import View, Wanted, view_of
from ranksync.wire.meter import Meter
from ranksync.wire.transport.http import HttpClient, without_login
from ranksync.wire.transport.tls import Tls, web_context

_INTERVAL = 5.0  # seconds between a follower's requests; an unchanged index costs about 350 bytes


class Website:
    name = ""

    def __init__(self, url: str, tls: Tls | None, interval: float | None, limits: Limits) -> None:
        """`url` is the folder's, or its index's."""
        try:
            parts = urlsplit(url)
            is_sound = bool(parts.hostname) and parts.port != 0
        except ValueError:
            is_sound = False
        if not is_sound:
            raise UsageError("the address is not of the form http(s)://HOST[:PORT]/PATH")
        if tls is not None and parts.scheme != "https":
            raise UsageError("the TLS options need an https:// address")
        if interval is not None and not 0 < interval < 1 << 31:
            raise UsageError("--interval takes a number of seconds above 0")
        folder = parts.path.removesuffix(f"/{INDEX}").rstrip("/")
        self.url = parts._replace(path=f"{folder}/{INDEX}", fragment="").geturl()
        self.label, self.limits, self.interval = printable(without_login(url)), limits, interval or _INTERVAL
        self._tls, self._is_exact_unasked = tls, False
        self._context: ssl.SSLContext | None = None
        self._download: Download | None = None

    def adapt(self, options: SyncOptions, copy: Location | None) -> SyncOptions:
        """A file gets the published bytes, unless an option asks for something else."""
        for option, is_used in (
            ("--protocol", options.protocol != names.AUTO),
            ("--catalog", options.catalog is not None),
        ):
            if is_used:
                raise UsageError(f"{option} needs a server, and a published folder has none")
        self._is_exact_unasked = is_file(copy) and not options.exact and not options.converting
        return replace(options, exact=True) if self._is_exact_unasked else options

    async def load_credentials(self) -> None:
        if self.url.startswith("https"):
            self._context = await asyncio.to_thread(web_context, self._tls)

    @asynccontextmanager
    async def connect(self, copy: Copy, options: SyncOptions) -> AsyncIterator["_Visit"]:
        if self._download is None:
            keeps_notes = copy.store is not None and not options.dry_run and not copy.busy
            self._download = await asyncio.to_thread(Download, self.url, copy.store, keeps_notes, self.limits)
        with closing(HttpClient(self.url, self._context, self.limits)) as client:
            yield _Visit(self, client, self._download, copy, options)

    def check_name(self, copy: Copy, index: FolderIndex) -> None:
        """Refuse to put one format under the name of another, unless the user has said --exact."""
        named = EXTENSIONS.get(copy.store.suffix if copy.store else "")
        kind = Kind(check_record_format(index.records).kind)
        if named is None or (named, kind) == ("json", Kind.JSONL):  # as a source may be named
            return
        if self._is_exact_unasked and kind not in (Kind[named.upper()], Kind.LINES):
            raise UsageError(
                f"{self.label} holds {TITLES[kind]}; --format {named} converts it, and --exact copies it"
            )


def _content_of(index: FolderIndex) -> object:
    """What a report tells of. A follower gets a new one when this changes."""
    return index.sha256, index.records, index.changed


class _Visit:
    def __init__(
        self, site: Website, client: HttpClient, download: Download, copy: Copy, options: SyncOptions
    ) -> None:
        self._site, self._client, self._download = site, client, download
        self._copy, self._options = copy, options
        self._last: FolderIndex | None = None

    async def exchange(self) -> Report | None:
        copy, client, download, began = self._copy, self._client, self._download, time.monotonic()
        with progress.stage(lambda: f"fetching {self._site.label}: {client.meter.forward_bytes:,} B"):
            index = await asyncio.to_thread(download.index, client)
            self._heed_stale(index)
            if self._last is not None and _content_of(index) == _content_of(self._last):
                return None
            self._site.check_name(copy, index)
            copy.use_format(check_record_format(index.records))
            async with copy.partial.downloading(download.pieces):
                data, protocol = await asyncio.to_thread(self._content, index)
        view = await asyncio.to_thread(self._view, data, index)
        if copy.store is not None and copy.held is copy.kept and view.document.shape != copy.held.shape:
            await copy.load(view.document.shape)
        before, self._last = copy.held, index
        if view.document.digest != before.digest:
            copy.held = view.document
        return Report(
            **vars(self.take_meter()),
            seconds=time.monotonic() - began,
            loss=describe_loss(view.loss, copy.kind) if view.loss and copy.kind is not None else None,
            cleaned=copy.cleaning(view.cleaned),
            ambiguous=describe_doubts(view.doubts) if view.doubts else None,
            stale=copy.stale,
            changed_at=index.changed,
            _outcome=Outcome(before, copy.held, names.UNCHANGED if copy.held is before else protocol),
            _before=before,
            _reader=copy.records,
        )

    async def idle(self) -> None:
        await asyncio.sleep(self._site.interval)

    def take_meter(self) -> Meter:
        meter, self._client.meter = self._client.meter, Meter()
        return meter

    def _heed_stale(self, index: FolderIndex) -> None:
        reason, since, _ = index.stale
        stale = (
            reason
            and f"the ranking is stale: since {timestamp(since)} its source is not published ({reason})"
        )
        self._copy.heed_stale(stale or None, self._site.label)

    def _content(self, index: FolderIndex) -> tuple[bytes, str]:
        """An exact copy is the base of the next delta. Any other needs the published bytes kept beside it."""
        held, pieces = self._copy.held, self._copy.partial.pieces
        if not self._options.exact:
            return self._download.kept_content(self._client, index, pieces)
        return self._download.content(self._client, index, None if held.is_missing else held.data, pieces)

    def _view(self, data: bytes, index: FolderIndex) -> View:
        copy, options, limits = self._copy, self._options, self._site.limits
        if options.exact:
            view = View(Document(EXACT, data))
        else:
            scoring = Scoring(options.score, copy.is_ascending)
            wanted = Wanted(copy.kind, options.order_only, options.hints, scoring, options.top or 0)
            try:
                check_content(data, format := check_record_format(index.records), limits)
                version = read_version(data, format, limits, [])
                view = view_of(version, wanted, limits)
            except (InputError, RefusedError) as error:
                raise RefusedError(f"{self._site.label}: {error}", permanent=False) from None
        view.document.hashed()
        return view
