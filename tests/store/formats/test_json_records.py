"""Which part of a JSON document is the ranking."""

import json

import pytest

from ranksync.released.formats import is_extended
from ranksync.store.base import Kind
from ranksync.store.formats.conversion import convert, describe
from ranksync.store.formats.interface import Loss
from ranksync.store.formats.layout import shape_of
from tests.store.files import pulled, ranks, read, read_copy, texts

NAMES = ["alpha", "beta", "gamma"]
ROWS = [{"name": name, "score": 30 - index} for index, name in enumerate(NAMES)]
SCORES = {row["name"]: row["score"] for row in ROWS}
KEYED = {name: {"score": score} for name, score in SCORES.items()}
COLUMNS = ["club", "won", "drawn", "lost", "goals"]
DESCRIBED = [{"name": name, "type": "text"} for name in COLUMNS]
CELLS = [[name, 1, 2, 3, 4] for name in NAMES]
MANY = [f"player {index}" for index in range(40)]


def wrapped(value, levels):
    return '{"x":[' * levels + json.dumps(value) + "]}" * levels


@pytest.mark.parametrize(
    ("document", "items"),
    [
        (SCORES, NAMES),
        (KEYED, NAMES),
        ({name: [score, 1, 2, 3] for name, score in SCORES.items()}, NAMES),
        (dict(enumerate(NAMES, 1)), NAMES),
        (dict(enumerate(ROWS, 1)), NAMES),
        ({f"#{rank}": row for rank, row in enumerate(ROWS, 1)}, NAMES),
        ({"570": ROWS[0], "730": ROWS[1]}, ["570", "730"]),
        ({"date": "today", "scores": SCORES}, NAMES),
        ({"date": "today", "scores": {}}, []),
        ({"tags": ["a", "b"], "errors": [], "scores": SCORES}, NAMES),
        ({"tags": list("abcde"), "players": KEYED}, NAMES),
        ({**KEYED, "alpha": {"score": 30, "badges": MANY}}, NAMES),
        ({**KEYED, "alpha": {"score": 30, "games": [{"id": name} for name in MANY]}}, NAMES),
        ({"items": [{"top": ROWS}]}, NAMES),
        ([[[NAMES]]], NAMES),
        ([{"title": "Top", "entries": NAMES}], NAMES),
        ([{"page": 1}, ROWS], NAMES),
        ([{"group": "A", "teams": ROWS}, {"group": "B", "teams": [{"id": name} for name in MANY]}], MANY),
        ({"columns": COLUMNS, "data": CELLS}, NAMES),
        ({"columns": COLUMNS, "data": []}, []),
        ({"spalten": COLUMNS, "zeilen": CELLS}, NAMES),
        ({"columns": COLUMNS, "index": [f"row {n}" * 9 for n in range(3)], "data": CELLS}, NAMES),
        ({"columns": DESCRIBED, "values": CELLS}, NAMES),
        ({"columns": [[name, "text"] for name in COLUMNS], "rows": CELLS}, NAMES),
        ({"columns": {name: {"type": "text"} for name in COLUMNS}, "rows": CELLS}, NAMES),
        ({"meta": DESCRIBED, "data": CELLS}, NAMES),
        ({"schema": {"fields": DESCRIBED}, "data": ROWS}, NAMES),
        ({"fields": COLUMNS, "teams": [dict(zip(COLUMNS, row, strict=True)) for row in CELLS]}, NAMES),
        ({"resultSets": [{"headers": COLUMNS, "rowSet": CELLS}]}, NAMES),
        ({"results": [{"series": [{"columns": COLUMNS, "values": CELLS}]}]}, NAMES),
        ({"columns": ROWS, "errors": []}, NAMES),
        ({"found": NAMES, "links": [{"rel": "next", "href": "b", "type": "c"}]}, NAMES),
        (wrapped(ROWS, 510), NAMES),
        ({"error": "try later", "retry": 5}, ["error", "retry"]),
        ({}, []),
        ('"alpha"', ["alpha"]),
        ("1.50", ["1.50"]),
        ("null", ["null"]),
    ],
    ids=lambda value: str(value)[:40],
)
def test_the_real_records_are_the_ranking(tmp_path, document, items):
    text = (document if isinstance(document, str) else json.dumps(document)) + "\n"
    ranking = read(tmp_path, "json", text)
    assert texts(ranking) == items
    assert pulled(tmp_path, "json", ranking) == text
    assert describe(ranking).startswith("JSON")


@pytest.mark.parametrize(
    ("document", "items"),
    [
        ({"page": 1, "per_page": 10, "total": 3, "found": NAMES}, NAMES),
        ({"meta": {"a": 1000, "b": 2000, "c": 3000}, "found": []}, []),
        ({"by": {"org": "a" * 50, "licence": "b", "href": "c", "mail": "d"}, "found": NAMES}, NAMES),
        ({"men": ROWS, "women": ROWS[:2], "juniors": []}, NAMES),
        ({"men": {"rows": ROWS}, "women": {"rows": ROWS[:2]}}, NAMES),
        ([{**row, "history": list(range(300))} for row in ROWS], NAMES),
        ([{"name": "alpha", "tags": ["x", "y"]}], ["alpha"]),
        ([["alpha", 30]], ["alpha"]),
    ],
    ids=lambda value: str(value)[:40],
)
def test_an_ordinary_array_keeps_its_released_shape(tmp_path, document, items):
    ranking = read(tmp_path, "json", json.dumps(document))
    assert (texts(ranking), is_extended(ranking)) == (items, False)


def test_keys_that_are_ranks_do_not_travel(tmp_path):
    ranking = read(tmp_path, "json", json.dumps(dict(enumerate(ROWS, 1))))
    assert (ranks(ranking), ranking.values) == ([1, 2, 3], [b"30", b"29", b"28"])
    assert (
        ranking.layout
        == b'\x96\x03\xcd\x08\x03\xc4\x01{\xc4\x02}\n\xc4\x1c"\x02": {"name": \x01, "score": \x04}\xc4\x02, '
    )


def test_the_column_overrules_the_key(tmp_path):
    assert (
        texts(read(tmp_path, "json", json.dumps({"x7": ROWS[0], "y9": ROWS[1]}), column="name")) == NAMES[:2]
    )


@pytest.mark.parametrize(
    ("document", "target", "order_only", "text"),
    [
        ({"a": 2, "b": 1}, "csv", False, "item,value\na,2\nb,1\n"),
        ({"1": "a", "2": "b"}, "csv", False, "rank,item\n1,a\n2,b\n"),
        ({"a": {"item": 1.5}, "b": {"item": 1.5}}, "tsv", False, "_item\titem\na\t1.5\nb\t1.5\n"),
        (
            {"1": {"id": "a"}, "2": {"id": "b"}},
            "jsonl",
            False,
            '{"rank": 1, "id": "a"}\n{"rank": 2, "id": "b"}\n',
        ),
        ({"a": 2, "b": None}, "jsonl", False, '{"item": "a", "value": 2}\n{"item": "b", "value": null}\n'),
        ({"a": 2, "b": 1}, "json", True, '[\n  {"item": "a"},\n  {"item": "b"}\n]\n'),
        ({"a": 2, "b": 1}, "lines", True, "a\nb\n"),
    ],
)
def test_conversions_give_the_real_items(tmp_path, document, target, order_only, text):
    ranking = read(tmp_path, "json", json.dumps(document))
    assert pulled(tmp_path, target, ranking, order_only) == text
    assert not convert(ranking, Kind[target.upper()], order_only)[1] & Loss.SURROUNDINGS


@pytest.mark.parametrize("document", [{"top": KEYED}, [{"top": ROWS}]], ids=["keyed", "nested"])
def test_a_copy_that_is_cut_short_keeps_its_good_rows(tmp_path, document):
    text = json.dumps(document).encode()
    source = read(tmp_path, "json", text)
    for shape in (None, shape_of(source)):
        copy = read_copy(tmp_path, "json", text[: text.index(b"gamma")], shape)
        assert (texts(copy), copy.values) == (NAMES[:2], [b"30", b"29"])
