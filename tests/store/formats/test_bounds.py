"""The limits on columns, nesting and missing cells."""

import json

import pytest

from ranksync.errors import InputError, LimitError
from ranksync.limits import Limits
from ranksync.store.base import Kind
from ranksync.store.formats import interface
from ranksync.store.formats.conversion import convert
from ranksync.store.formats.interface import Loss
from tests.store.files import pulled, read, read_copy

NARROW = Limits(columns=3)


@pytest.mark.parametrize(
    ("format", "row"),
    [
        ("csv", ",".join),
        ("csv", ";".join),
        ("csv", lambda cells: ",".join(f'"{cell},,,\n"' for cell in cells)),
        ("tsv", "\t".join),
        ("jsonl", json.dumps),
    ],
    ids=["commas", "semicolons", "quoted", "tabs", "jsonl"],
)
def test_the_limit_on_columns(tmp_path, format, row):
    assert len(read(tmp_path, format, f"{row(list('abc'))}\n" * 2, limits=NARROW)) == 2
    with pytest.raises(LimitError, match=r"limit of 3 \(--max-columns\)"):
        read(tmp_path, format, f"{row(list('abc'))}\n{row(list('abcd'))}\n", limits=NARROW)


@pytest.mark.parametrize("format", ["json", "jsonl"])
def test_the_limit_on_nesting(tmp_path, format):
    def nested(levels, core='{"a": [], "b": 1}'):
        return "[" * (levels - 2) + core + "]" * (levels - 2) + "\n"

    assert pulled(tmp_path, format, read(tmp_path, format, nested(1024))) == nested(1024)
    with pytest.raises(LimitError, match=r"1,025 levels.*1,024 \(--max-nesting\)"):
        read(tmp_path, format, nested(1025))
    assert len(read(tmp_path, format, nested(2000), limits=Limits(nesting=2000))) == 1
    assert len(read_copy(tmp_path, format, nested(100_000).encode())) == 0
    for core in ("[1,]", '{"a"}', "[1 2]", "{]"):
        with pytest.raises(InputError, match="not valid JSON"):
            read(tmp_path, format, nested(1020, core))


@pytest.mark.parametrize(
    ("format", "text"),
    [
        ("csv", "a\n" * 99 + "b" + ",1" * 99),
        ("jsonl", "\n".join(json.dumps({"name": f"n{n}", f"k{n}": 1}) for n in range(100))),
    ],
    ids=["csv", "jsonl"],
)
def test_a_table_of_missing_cells_is_refused_but_its_items_are_not(tmp_path, monkeypatch, format, text):
    monkeypatch.setattr(interface, "_MOST_GAPS", 1000)
    ranking = read(tmp_path, format, text)
    with pytest.raises(LimitError, match="missing cells"):
        convert(ranking, Kind.TSV, False)
    lines, loss = convert(ranking, Kind.LINES, False)
    assert lines.items == ranking.items and loss & Loss.VALUES
