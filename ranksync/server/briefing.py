"""What one client has been told beside the ranking, so that each notice is sent only when it changes."""

import time

from ranksync.store.base import Kind
from ranksync.store.version import Version
from ranksync.store.view import View, Wanted
from ranksync.wire.frames import Frame
from ranksync.wire.hello import Flag, Hello
from ranksync.wire.hints import NO_HINTS
from ranksync.wire.notices import (
    FRESH,
    RecordFormat,
    Stale,
    Tag,
    encode_names,
    encode_notice,
    encode_record_format,
    encode_stale,
)
from ranksync.wire.peer import SHORT_STRATEGIES, Peer
from ranksync.wire.seal import Seal
from ranksync.wire.transport.connection import Connection

_COUNTED_FROM = 1 << 22  # bytes; a shorter file is parsed too soon to be worth the notice and its seal, 12 B


class Briefing:
    def __init__(self, connection: Connection, hello: Hello, opening: Frame, peer: Peer) -> None:
        self._connection, self._peer = connection, peer
        self._seal = Seal(opening) if peer.is_checked else None
        if self._seal and hello.flags & Flag.CONFIRM:
            self._seal.is_due = True
        self._flags: dict[Tag, int] = {}
        self._format = RecordFormat(hello.shape) if hello.kind == Kind.BYTES else None  # the client's guess
        self.stale = FRESH
        self._wants_age = hello.wants_age
        self._changed_at: float | None = None
        self._names: tuple[str, ...] | None = () if hello.is_relay else None

    def queue(self, notice: Frame) -> None:
        self._connection.queue(notice)
        if self._seal:
            self._seal.add(notice)

    def tell_of_view(self, view: View, format: RecordFormat) -> None:
        for tag, flags, is_known in (
            (Tag.LOSS, int(view.loss), True),
            (Tag.CLEANED, int(view.cleaned), self._peer.is_extended),
            (Tag.DOUBTS, int(view.doubts), self._peer.is_checked),
        ):
            if is_known and flags != self._flags.get(tag, 0):
                self._flags[tag] = flags
                self.queue(encode_notice(tag, flags))
        if self._format and format != self._format:
            self._format = format
            self.queue(encode_record_format(format))

    def tell_of_names(self, name: str, file_name: str) -> None:
        if self._names not in (None, (name, file_name)):
            self._names = name, file_name
            self.queue(encode_names(name, file_name))

    def tell_of_records(self, version: Version) -> None:
        """For an exact copy that is in sync, and would be parsed only to count them; or that is to grow so
        much that its client should learn before the download whether that exceeds its limit."""
        if self._peer.is_checked and len(version.data or b"") >= _COUNTED_FROM:
            self.queue(encode_notice(Tag.RECORDS, len(version.ranking)))

    def tell_of_length(self, version: Version, wanted: Wanted) -> None:
        """At once, for a client with no copy: the whole may exceed its limit, and is slow to compress."""
        # The second release takes this notice only for an exact copy.
        is_known = wanted.kind is Kind.BYTES or self._peer.strategies > SHORT_STRATEGIES
        is_long = len(version.data or b"") >= _COUNTED_FROM
        if self._seal and is_known and is_long and not wanted.top and wanted.hints == NO_HINTS:
            self._connection.send(notice := encode_notice(Tag.RECORDS, len(version.ranking)))
            self._seal.add(notice)

    def tell_of_health(self, stale: Stale, changed_at: float) -> None:
        """The client gets an age and not a time, so that the two clocks need not agree."""
        if self._wants_age and changed_at != self._changed_at:
            self._changed_at = changed_at
            self.queue(encode_notice(Tag.AGE, max(round(1000 * (time.time() - changed_at)), 0)))
        if self._peer.is_checked and stale != self.stale:
            self.stale = stale
            self.queue(encode_stale(stale))

    def seal(self) -> bool:
        """Queue a seal if there have been notices since the last one, and return whether it did.

        Only a client that knows seals can take notices with no new version behind them.
        """
        if self._seal is None or not self._seal.is_due:
            return False
        self._connection.queue(self._seal.close())
        return True
