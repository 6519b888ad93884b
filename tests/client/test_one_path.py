"""A pull does each piece of work once, and what the exchange hands on is what parsing would give."""

from collections import Counter

import pytest

from ranksync import pull
from ranksync.client import records
from ranksync.limits import DEFAULT_LIMITS
from ranksync.model import document
from ranksync.model.changes import Matching
from ranksync.model.keys import Index
from ranksync.model.table import row_changes
from ranksync.model.table.cutting import CutFile
from ranksync.model.table.table import Table
from ranksync.store.base import EXTENSIONS, Kind
from ranksync.store.file.records import read_records
from ranksync.wire.memory import run
from ranksync.wire.notices import RecordFormat
from tests.boards import LAYOUTS, board, new_leader, played, written
from tests.support import ANY_PORT, put
from tests.tables import ends

pytestmark = pytest.mark.usefixtures("short_ends")

OLD = board(400)
NEW = [*(rows := new_leader(played(OLD, 6, gain=10**5)))[:150], *rows[152:]]
RECALLED = {"plain.csv", "no-header.tsv", "quoted.csv", "notes.csv", "objects.json", "minified.json"}
RECALLED |= {"arrays.json", "objects.jsonl"}


@pytest.fixture
def short_ends(monkeypatch):
    monkeypatch.setattr(row_changes, "_END_ROWS", 20)


def compared(layout, old, new, monkeypatch):
    """Checks the comparison against a plain one. Returns how many whole versions it parsed."""
    outcome, _ = run(*ends(old, new, history=True))
    format = RecordFormat(Kind[EXTENSIONS.get(layout[layout.index(".") :], "lines").upper()])
    sizes = []
    monkeypatch.setattr(
        records, "read_records", lambda data, *rest: sizes.append(len(data)) or read_records(data, *rest)
    )
    before, after, matching = records.RecordReader(DEFAULT_LIMITS, format).compared(outcome.copy, outcome)
    parsed = read_records(old, format, DEFAULT_LIMITS)
    assert before.digest == parsed.digest
    expected = Matching.of(parsed, after)
    assert (matching.changes, matching.sources.tolist()) == (expected.changes, expected.sources.tolist())
    return sum(size > len(old) / 2 for size in sizes)


@pytest.mark.usefixtures("short_lanes")
@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_old_records_are_those_that_parsing_gives(layout, monkeypatch):
    parses = compared(layout, written(layout, OLD), written(layout, NEW), monkeypatch)
    assert parses == 1 or layout not in RECALLED


def _with_line(data, number, line):
    lines = data.splitlines(keepends=True)
    return b"".join([*lines[:number], line, *lines[number:]])


ODDITIES = {
    "a blank line": lambda data: _with_line(data, 200, b"\n"),
    "two records in a row": lambda data: _with_line(data, 200, b"7,Al,1,1,Lynx\r8,Bo,1,1,Lynx\n"),
    "both": lambda data: _with_line(_with_line(data, 300, b"7,Al,1,1,Lynx\r8,Bo,1,1,Lynx\n"), 100, b"\n"),
    "a repeated item": lambda data: _with_line(data, 200, b"7,%b,1,1,Lynx\n" % OLD[300].name.encode()),
    "a title": lambda data: b"Top players\n" + data,
    "a footer": lambda data: data + b"\n\n",
    "no rank": lambda data: _with_line(data, 200, b"n/a,Al,1,1,Lynx\n"),
}


@pytest.mark.usefixtures("short_lanes")
@pytest.mark.parametrize("oddity", ODDITIES)
@pytest.mark.parametrize("where", ["old", "new", "both"])
def test_rows_that_are_not_one_record_each_mislead_nothing(oddity, where, monkeypatch):
    old, new = (
        ODDITIES[oddity](data) if where in (age, "both") else data
        for age, data in (("old", written("plain.csv", OLD)), ("new", written("plain.csv", NEW)))
    )
    if (oddity, where) in (
        ("no rank", "old"),
        ("no rank", "new"),
    ):  # the shapes differ, and so it is read anew
        outcome, _ = run(*ends(old, new, history=True))
        reader = records.RecordReader(DEFAULT_LIMITS, RecordFormat(Kind.CSV))
        assert (
            reader.of(outcome.copy, outcome).digest == read_records(old, reader.format, DEFAULT_LIMITS).digest
        )
    else:
        assert compared("plain.csv", old, new, monkeypatch) >= 1


async def test_an_exact_pull_does_each_piece_of_work_once(tmp_path, daemon, monkeypatch):
    old, new, work = written("plain.csv", OLD), written("plain.csv", NEW), Counter()
    server = daemon("serve", put(tmp_path / "top.csv", new), "--listen", ANY_PORT)

    def count(owner, name, is_whole=lambda *given: True):
        real = getattr(owner, name)

        def counted(*given, **named):
            work[f"{owner.__name__.rpartition('.')[2]}.{name}"] += is_whole(*given)
            return real(*given, **named)

        monkeypatch.setattr(owner, name, counted)

    count(document._ExactFormat, "parse")
    count(document._ExactFormat, "render")
    count(CutFile, "__init__")
    count(Table, "join", lambda table, limits: len(table) > len(OLD) / 2)
    count(records, "read_records", lambda data, *rest: len(data) > len(old) / 2)
    count(Index, "positions_in", lambda index, other: len(index.keys) > len(OLD) / 2)
    report = await pull(server.address, put(tmp_path / "copy.csv", old), exact=True)
    assert (report.protocol, report.changes.added, report.changes.removed) == ("reconcile", 1, 2)
    assert +work == {"CutFile.__init__": 1, "Table.join": 1, "records.read_records": 1}
