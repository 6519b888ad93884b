"""A mirror's report: a line for each ranking, and the totals."""

from collections import Counter
from collections.abc import Iterable, Iterator
from enum import StrEnum
from typing import Any, NamedTuple

from ranksync.client.diff import Difference, diff_lines
from ranksync.client.records import RecordReader
from ranksync.client.report import Report, cost_line, headline
from ranksync.display import counted, printable
from ranksync.errors import RanksyncError
from ranksync.limits import DEFAULT_LIMITS
from ranksync.model.changes import Changes
from ranksync.protocol import names
from ranksync.protocol.strategies.base import Outcome
from ranksync.store.memory import list_document
from ranksync.wire.meter import Meter


class Fate(StrEnum):
    UNCHANGED = "unchanged"
    NEW = "new"
    CHANGED = "changed"
    FAILED = "failed"
    GONE = "gone"
    """No longer served, and kept for want of --delete."""
    DELETED = "deleted"


class ReportLine(NamedTuple):
    name: str
    fate: Fate
    pull: dict[str, Any] | None = None
    """The JSON report of its pull, if it had one that came to an end."""
    error: RanksyncError | None = None
    """Why it failed; or, if it was written, why the hook did."""

    def as_json(self) -> dict[str, Any]:
        pull = self.pull or {"protocol": names.UNCHANGED if self.fate is Fate.UNCHANGED else None}
        failure = {
            "error": self.error and str(self.error),
            "exit_status": getattr(self.error, "exit_status", 0),
        }
        return {"name": self.name, "status": self.fate.value, "written": False, **pull, **failure}


def report_of(
    served: Iterable[str], lines: list[ReportLine], protocol: str, meter: Meter, seconds: float
) -> Report:
    """Its items are the names of the files, and its changes count files."""
    fates, document = Counter(line.fate for line in lines), list_document(served, DEFAULT_LIMITS)
    changes = Changes(added=fates[Fate.NEW], removed=fates[Fate.DELETED], revalued=fates[Fate.CHANGED])
    report = Report(
        **vars(meter),
        seconds=seconds,
        written=any(line.pull and line.pull["written"] for line in lines),
        stale=next(
            (f"{line.name}: {line.pull['stale']}" for line in lines if line.pull and line.pull["stale"]), None
        ),
        rankings=[line.as_json() for line in sorted(lines, key=lambda line: line.name)],
        _outcome=Outcome(document, document, names.UNCHANGED if changes == Changes() else protocol),
        _before=document,
        _reader=RecordReader(DEFAULT_LIMITS),
    )
    report.changes = changes
    return report


def differences_by_file(report: Report) -> Iterator[str]:
    for ranking in report.rankings or ():
        yield from _differences(ranking)


def directory_summary(report: Report, *, dry_run: bool) -> str:
    lines, rankings = [], report.rankings or []
    for ranking in rankings:
        lines += [*_differences(ranking), f"{ranking['name']}: {_result(ranking)}"]
    fates = Counter(ranking["status"] for ranking in rankings)
    counts = ", ".join(f"{fates[fate]:,} {fate}" for fate in Fate if fates[fate])
    lines += [counted(len(report.items), "ranking") + f": {counts}" * bool(counts), cost_line(report)]
    return "\n".join(map(printable, lines + ["dry run: nothing was written or deleted"] * dry_run))


def _differences(ranking: dict[str, Any]) -> list[str]:
    diff = [Difference(**each | {"item": each["item"].encode()}) for each in ranking.get("diff", ())]
    return [f"{printable(ranking['name'])}: {line}" for line in diff_lines(diff)]


def _result(ranking: dict[str, Any]) -> str:
    if "items" in ranking:
        return headline(ranking) + f"; {ranking['error']}" * bool(ranking["error"])
    return {
        Fate.UNCHANGED: "already in sync",
        Fate.FAILED: f"failed: {ranking['error']}",
        Fate.GONE: "no longer served; --delete removes it",
        Fate.DELETED: "deleted",
    }[ranking["status"]]
