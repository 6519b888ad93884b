"""How the user wants the sync done, and how that is put to the server."""

from dataclasses import dataclass

from ranksync.errors import UsageError
from ranksync.model.document import Document
from ranksync.model.strings import Strings
from ranksync.protocol import names
from ranksync.protocol.session import own_peer
from ranksync.protocol.strategies.base import Request
from ranksync.protocol.strategies.line_ends import has_crlf
from ranksync.released.servers import needs_confirming
from ranksync.store.base import Kind, Scoring
from ranksync.wire.hello import CONTROL_CHARACTER, Flag, Hello
from ranksync.wire.hints import NO_HINTS, Hints

_LONGEST_COLUMN = 200  # bytes, which keeps a hello within its limit


@dataclass(frozen=True, kw_only=True)
class SyncOptions:
    protocol: str = names.AUTO
    strict: bool = False
    catalog: Strings | None = None
    low_feedback: bool = False
    follow: bool = False
    exact: bool = False
    order_only: bool = False
    top: int | None = None
    score: str | None = None
    format: str | None = None
    column: str | None = None
    encoding: str | None = None
    hints: Hints = NO_HINTS
    allow_shrink: bool = False
    allow_older: bool = False
    fail_if_stale: bool = False
    max_age: float | None = None
    dry_run: bool = False
    diff: bool = False
    on_change: str | None = None
    on_change_timeout: float | None = None
    on_change_retry: bool = False
    is_relay: bool = False

    def __post_init__(self) -> None:
        if self.protocol not in names.CHOICES:
            raise UsageError(f"unknown protocol '{self.protocol}'; choose from {', '.join(names.CHOICES)}")
        if self.top is not None and not 0 < self.top < 1 << 53:
            raise UsageError("--top takes a number of records, from 1")
        if self.score is not None and (
            CONTROL_CHARACTER.search(self.score) or not 0 < len(self.score.encode()) <= _LONGEST_COLUMN
        ):
            raise UsageError(f"--score takes a column's number, or its name of up to {_LONGEST_COLUMN} bytes")
        if self.on_change is None and (self.on_change_timeout is not None or self.on_change_retry):
            raise UsageError("--on-change-timeout and --on-change-retry need --on-change")
        if self.order_only and self.score is not None:
            raise UsageError("--order-only leaves the scores out, so it cannot go with --score")
        if self.exact and self.converting:
            raise UsageError(f"--exact copies the source as it is, so it cannot go with {self.converting}")
        if self.exact and self.catalog is not None:
            raise UsageError("--exact syncs bytes, not items, so it cannot go with --catalog")

    @property
    def converting(self) -> str | None:
        """An option in use that asks for something other than the source's bytes."""
        options = {
            "--order-only": self.order_only,
            "--top": self.top is not None,
            "--format": self.format is not None,
            "--column": self.column is not None,
            "--encoding": self.encoding is not None,
            "--header, --delimiter or --quotes": self.hints != NO_HINTS,
        }
        return next(filter(options.get, options), None)

    def request(self, copy: Document) -> Request:
        return Request(
            copy.length, copy.digest, copy.shape, self.protocol, self.low_feedback, own_peer(), has_crlf(copy)
        )

    def hello(self, copy: Document, kind: Kind | None, scoring: Scoring | None = None) -> Hello:
        """`kind` is None for a list in memory."""
        scoring = scoring or Scoring()
        wanted = {
            Flag.FOLLOW: self.follow,
            Flag.LOW_FEEDBACK: self.low_feedback,
            Flag.ORDER_ONLY: self.order_only,
            Flag.ITEMS_ONLY: kind is None,
            Flag.EXTENDED: kind is not Kind.BYTES,
            Flag.CRLF: has_crlf(copy),
            Flag.ASCENDING: scoring.is_ascending,
        }
        hello = Hello(
            length=copy.length,
            digest=copy.digest,
            kind=int(kind or 0),
            shape=copy.shape,
            flags=sum(int(flag) for flag, is_set in wanted.items() if is_set) | own_peer().flags,
            protocol=names.CHOICES.index(self.protocol),
            hints=self.hints.pack(),
            score=self.score or "",
            top=self.top or 0,
            wants_age=self.max_age is not None or self.is_relay,
            keeps_order=scoring.keeps_order,
            is_relay=self.is_relay,
        )
        must_confirm = needs_confirming(hello, self.fail_if_stale) is not None
        return hello._replace(flags=hello.flags | Flag.CONFIRM * must_confirm)


def check_delete(all: bool, delete: bool) -> None:
    if delete and not all:
        raise UsageError("--delete removes files from the directory of --all, and needs that")
