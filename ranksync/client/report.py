"""What one sync did and what it cost."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field, fields
from functools import cached_property
from typing import Any

from ranksync import progress
from ranksync.client.diff import Difference, diff_lines, diff_objects, differences
from ranksync.client.records import RecordReader
from ranksync.display import counted, printable
from ranksync.model.changes import Changes, Matching
from ranksync.model.document import EXACT, Document
from ranksync.model.ranking import Ranking
from ranksync.protocol import names
from ranksync.protocol.strategies.base import Outcome
from ranksync.store.base import Kind, Scoring
from ranksync.store.documents import kind_of
from ranksync.wire.meter import Meter


@dataclass(kw_only=True)
class Report(Meter):
    """A `Meter`, with the result."""

    seconds: float
    written: bool = False
    """Whether the file or sorted set was replaced."""
    loss: str | None = None
    """What the copy's format cannot hold of the source."""
    cleaned: str | None = None
    """How the copy's text differs from the source's, as it would not with `exact`."""
    ambiguous: str | None = None
    """What was guessed about the source on thin evidence, and the options that settle it."""
    stale: str | None = None
    """Why the server cannot give what its source holds now, and since when."""
    _outcome: Outcome = field(repr=False)
    diff: list[Difference] | None = field(default=None, repr=False)
    """Each item that changed, if that was asked for."""
    rankings: list[dict[str, Any]] | None = field(default=None, repr=False)
    """With `all`, what became of each ranking, as in the JSON report."""
    _before: Document = field(repr=False)
    """What the copy held, which is where the exchange began unless an earlier version was not written."""
    _reader: RecordReader = field(repr=False)
    _scoring: Scoring = field(default_factory=Scoring, repr=False)
    _length: int | None = field(default=None, repr=False)
    """The number of records, if the server has told it."""
    _size: Callable[[], int] | None = field(default=None, repr=False)

    @property
    def protocol(self) -> str:
        """The strategy that finished the job."""
        return self._outcome.protocol

    @property
    def fallback(self) -> str | None:
        """Why the protocol that was asked for did not do."""
        return self._outcome.fallback

    @cached_property
    def items(self) -> Sequence[bytes]:
        """The ranking, best first. It must not be changed."""
        return list(self._records.items)

    @cached_property
    def scores(self) -> dict[bytes, float] | None:
        """Each item's score, best first, if the copy is `Scores` or a sorted set."""
        from ranksync.store.formats.scores import scores_by_item

        if kind_of(self._outcome.document) is not Kind.REDIS:
            return None
        return scores_by_item(self._records, self._scoring.is_ascending)

    @cached_property
    def data(self) -> bytes | None:
        """The copy's content, if it is a `Document` or a file: uncompressed, and in UTF-8 unless exact."""
        document = self._outcome.document
        if document.format is EXACT:
            return document.data
        if kind_of(document) in (None, Kind.REDIS):
            return None
        # It is rendered anew, since the digest vouches for the ranking and not for a peer's bytes.
        return document.format.render(document.ranking, document.shape)

    @cached_property
    def changes(self) -> Changes:
        """Counts of items `added`, `removed`, `moved` and `revalued`, worked out when first asked for."""
        return Changes() if self._before is self._outcome.document else self._compared[2].changes

    @cached_property
    def _compared(self) -> tuple[Ranking, Ranking, Matching]:
        with progress.stage("counting the changes"):
            return self._reader.compared(self._before, self._outcome)

    @property
    def _records(self) -> Ranking:
        return self._reader.of(self._outcome.document)


def list_differences(report: Report) -> None:
    report.diff = list(differences(*report._compared)) if report.changes != Changes() else []


def length(report: Report) -> int:
    """`len(report.items)`, without making an object of each item."""
    return len(report._records) if report._length is None else report._length


def metered(report: Meter) -> dict[str, int]:
    return {each.name: getattr(report, each.name) for each in fields(Meter)}


def as_json(report: Report) -> dict[str, Any]:
    return {
        "protocol": report.protocol,
        "items": length(report),
        **metered(report),
        "seconds": round(report.seconds, 3),
        **asdict(report.changes),
        "written": report.written,
        "fallback": report.fallback,
        "loss": report.loss,
        "cleaned": report.cleaned,
        "ambiguous": report.ambiguous,
        "stale": report.stale,
        **({} if report.diff is None else {"diff": diff_objects(report.diff)}),
        **({} if report.rankings is None else {"rankings": report.rankings}),
    }


def headline(fields: dict[str, Any]) -> str:
    """What changed, from the keys of `as_json`."""
    head = counted(fields["items"], "item")
    if fields["protocol"] == names.UNCHANGED:
        return head + (", as in the server's last good version" if fields["stale"] else ", already in sync")
    head += ": {added:,} added, {removed:,} removed, {moved:,} moved".format_map(fields)
    head += f", {fields['revalued']:,} with new values" if fields["revalued"] else ""
    return f"{head} ({fields['protocol']})"


def cost_line(report: Report) -> str:
    return (
        f"{report.forward_bytes:,} B forward, {report.feedback_bytes:,} B feedback, "
        f"{counted(report.round_trips, 'round trip')}, {report.seconds:.2f} s"
    )


def summary(report: Report, *, dry_run: bool) -> str:
    lines = [*diff_lines(report.diff or ()), headline(as_json(report)), cost_line(report)]
    if size := report._size() if report._size else 0:
        lines.append(_saving(report.total_bytes, size))
    if dry_run:
        lines.append("dry run: the copy was not written")
    return "\n".join(map(printable, lines))


def _saving(cost: int, size: int) -> str:
    if cost >= size:
        return f"no saving on the {size:,} B of the copy"
    saved = 1 - cost / size
    digits = 1 if saved < 0.99 else min(len(str(size // cost)) - 1, 6)
    return f"{saved:.{digits}%} saved on the {size:,} B of the copy"
