"""A folder that `publish` wrote, on a static web host, as the source of a copy."""

import asyncio
import ssl
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import replace

from ranksync import progress
from ranksync.client.copy import Copy
from ranksync.client.folder.download import Download
from ranksync.client.folder.host import WebHost
from ranksync.client.folder.mirrors import Fetched, MirrorRound
from ranksync.client.folder.notes import FolderNotes
from ranksync.client.folder.pacing import Pacing
from ranksync.client.report import Report
from ranksync.client.sync_options import SyncOptions
from ranksync.display import printable, timestamp
from ranksync.durations import check_interval
from ranksync.errors import InputError, NetworkError, RefusedError, UsageError
from ranksync.limits import Limits
from ranksync.model.document import EXACT, Document
from ranksync.protocol import names
from ranksync.protocol.strategies.base import Outcome
from ranksync.store.base import EXTENSIONS, TITLES, Kind
from ranksync.store.file.census import check_content
from ranksync.store.file.records import check_record_format, read_version
from ranksync.store.formats.conversion import describe_loss
from ranksync.store.formats.doubts import describe_doubts
from ranksync.store.location import is_file
from ranksync.store.published import FolderIndex, sha256_of
from ranksync.store.view import View, Wanted, view_of
from ranksync.values import Location
from ranksync.wire.meter import Meter
from ranksync.wire.transport.http import HttpClient, without_login
from ranksync.wire.transport.tls import Tls, web_context

_INTERVAL = 5.0  # seconds between a follower's requests; an index costs about 800 bytes with its headers
_PULL_PATIENCE = 10.0  # seconds in all that a pull waits when told to; longer pauses are for its scheduler


class Website:
    name = ""

    def __init__(self, urls: list[str], tls: Tls | None, interval: float | None, limits: Limits) -> None:
        """`urls` are the folder's address and those of its mirrors."""
        self.hosts = list(map(WebHost, urls))
        self._is_secure = any(host.url.startswith("https") for host in self.hosts)
        if tls is not None and not self._is_secure:
            raise UsageError("the TLS options need an https:// address")
        check_interval(interval)
        self.label, self.limits = printable(without_login(urls[0])), limits
        self.interval = interval or _INTERVAL
        self.awaited: FolderIndex | None = None
        """The newest version that a host has named, until the copy has reached it."""
        self._tls, self._is_exact_unasked = tls, False
        self._context: ssl.SSLContext | None = None
        self._memory: tuple[FolderNotes, Pacing] | None = None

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
        if self._is_secure:
            self._context = await asyncio.to_thread(web_context, self._tls)

    def rest(self) -> float:
        return 0.0 if self._memory is None else self._memory[1].rest()

    @asynccontextmanager
    async def connect(self, copy: Copy, options: SyncOptions) -> AsyncIterator["_Visit"]:
        if self._memory is None:
            is_saved = not options.dry_run and not copy.busy
            notes = await asyncio.to_thread(FolderNotes, copy.store, self.hosts, is_saved=is_saved)
            self._memory = notes, Pacing(self.hosts, self.interval if options.follow else 0)
        meter = Meter()
        for host in self.hosts:
            host.client = HttpClient(host.url, self._context, self.limits, meter)
        try:
            yield _Visit(self, *self._memory, meter, copy, options)
        finally:
            for host in self.hosts:
                host.client.close()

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
    return index.sha256, index.records


def _describe_older(host: WebHost, offered: FolderIndex, held: FolderIndex) -> str:
    then, since = (
        timestamp(each.published / 1000) if each.published else "undated" for each in (offered, held)
    )
    return (
        f"{host.label} has an older version ({then}) than the copy ({since}), so the copy is kept; "
        "--allow-older replaces it"
    )


class _Visit:
    has_news = False

    def __init__(
        self,
        site: Website,
        notes: FolderNotes,
        pacing: Pacing,
        meter: Meter,
        copy: Copy,
        options: SyncOptions,
    ) -> None:
        self._site, self._notes, self._pacing, self._meter = site, notes, pacing, meter
        self._copy, self._options = copy, options
        self._last: FolderIndex | None = None

    async def exchange(self) -> Report | None:
        copy, last, began = self._copy, self._last, time.monotonic()
        download = Download(self._base, copy.partial.pieces, self._site.limits)
        held = last.sha256 if last else await asyncio.to_thread(lambda: download.base_sha256)
        with progress.stage(lambda: f"fetching {self._site.label}: {self._meter.forward_bytes:,} B"):
            async with copy.partial.downloading(download.pieces):
                offered, host, data, protocol = await self._fetch(download, held)
        index = self._newer_than(offered, held) or offered
        if index.sha256 != offered.sha256:
            copy.warn("older", _describe_older(host, offered, index))
        if download.unserved and data is not None:
            instead = "the whole file" if protocol == names.WHOLE else "a longer delta"
            copy.warn(
                "deltas-unserved", f"a listed delta is not served, so {instead} came: {download.unserved}"
            )
        if index != last:
            await asyncio.to_thread(self._note, index, held, data)
        self._judge_freshness(index)
        if last is not None and _content_of(index) == _content_of(last):
            self._last = index
            return None
        self._site.check_name(copy, index)
        copy.use_format(check_record_format(index.records))
        if data is None:  # nothing was fetched, but a converted copy may still differ from these bytes
            data, protocol = await asyncio.to_thread(lambda: download.base or b""), names.DELTA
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
            stale=copy.freshness.stale,
            _outcome=Outcome(before, copy.held, names.UNCHANGED if copy.held is before else protocol),
            _before=before,
            _reader=copy.records,
            _scoring=copy.scoring,
        )

    async def idle(self) -> None:
        await asyncio.sleep(self._site.interval)

    def take_meter(self) -> Meter:
        taken = replace(self._meter)
        vars(self._meter).update(vars(Meter()))
        return taken

    async def _fetch(self, download: Download, held: str | None) -> Fetched:
        def is_news(index: FolderIndex) -> bool:
            self._site.check_name(self._copy, index)
            if index.sha256 == held or self._newer_than(index, held):
                return False
            if self._site.awaited is None or self._site.awaited.precedes(index):
                self._site.awaited, self._copy.freshness.is_fetching = index, True
            return True

        patience = 0 if self._options.follow else _PULL_PATIENCE
        while True:
            try:
                return await MirrorRound(self._pacing, download, is_news).run()
            except NetworkError:
                if (pause := self._pacing.asked_pause()) is None or not 0 < pause <= patience:
                    raise
            patience -= pause
            await asyncio.sleep(pause)

    def _newer_than(self, offered: FolderIndex, held: str | None) -> FolderIndex | None:
        return None if self._options.allow_older else self._notes.newer_than(offered, held)

    def _note(self, index: FolderIndex, held: str | None, data: bytes | None) -> None:
        copy, is_exact = self._copy, self._options.exact
        if is_exact and copy.kept is not None and copy.kept is not copy.held:
            held = sha256_of(copy.kept.data)
        self._notes.save(index, held, None if is_exact else data)

    def _judge_freshness(self, index: FolderIndex) -> None:
        site = self._site
        if site.awaited and not index.precedes(site.awaited):
            site.awaited, self._copy.freshness.is_fetching = None, False
        if self._options.max_age is not None and index.changed is None:
            reason = f"the publisher of {site.label} is too old for --max-age; upgrade it"
            raise RefusedError(reason, permanent=True)
        reason, since = index.stale.reason, index.stale.since
        stale = (
            reason
            and f"the ranking is stale: since {timestamp(since)} its source is not published ({reason})"
        )
        self._copy.freshness.hear(self._site.label, stale or None, index.changed)

    def _base(self) -> bytes | None:
        """An exact copy is the base of the next delta. Any other needs the published bytes kept beside it."""
        if not self._options.exact:
            return self._notes.content()
        return None if self._copy.held.is_missing else self._copy.held.data

    def _view(self, data: bytes, index: FolderIndex) -> View:
        copy, options, limits = self._copy, self._options, self._site.limits
        if options.exact:
            view = View(Document(EXACT, data))
        else:
            wanted = Wanted(copy.kind, options.order_only, options.hints, copy.scoring, options.top or 0)
            try:
                check_content(data, format := check_record_format(index.records), limits)
                version = read_version(data, format, limits, [])
                view = view_of(version, wanted, limits)
            except (InputError, RefusedError) as error:
                raise RefusedError(f"{self._site.label}: {error}", permanent=False) from None
        view.document.hashed()
        return view
