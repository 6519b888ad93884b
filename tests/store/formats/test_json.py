import json

import pytest

from ranksync.errors import InputError
from ranksync.store.formats.conversion import describe
from ranksync.store.formats.layout import shape_of
from tests.store.files import pulled, ranks, read, read_copy, texts

ROWS = [{"rank": rank, "name": f"team {n}", "score": 90 - n} for n, rank in enumerate([1, 2, 2, 4, 7])]
WRAPPED = json.dumps({"meta": [{"of": "x"}], "data": {"rows": ROWS}, "count": 5}, indent=2) + "\n"


@pytest.mark.parametrize(
    ("format", "text"),
    [
        ("json", WRAPPED),
        ("json", '[\n\t"a",\n\t"é \\"b\\"\\n"\n]\n'),
        ("json", '["\\u00e9", "\\ud83d\\ude00", "\\ud800"]\n'),
        ("json", '[7, "7", null, 1.0e3, [], {}, "100%"]\n'),
        ("json", f'[{{"id": 1, "n": {2**70}}}, {{"id": 2, "n": {"9" * 5000}}}, {{"id": 3, "n": NaN}}]\n'),
        ("json", '[{"name":"a","v":1,"v":9.50},{"v":-0,"name":"b"},{"tags":["]",{"name":1}]}]\n'),
        ("json", '[[1, "a"], [2, "b"]]\n'),
        ("json", '{"rows": [ ]}\n'),
        ("jsonl", '{"name": "a", "50%": 9.50}\n{"name": "b", "more": {"x": [1]}}\n"c"\n'),
    ],
    ids=lambda value: value[:30],
)
def test_a_clean_file_comes_back_byte_for_byte(tmp_path, format, text):
    assert pulled(tmp_path, format, read(tmp_path, format, text)) == text


def test_rows_under_a_key_are_split_into_item_rank_and_a_short_value(tmp_path):
    ranking = read(tmp_path, "json", WRAPPED)
    assert texts(ranking) == [row["name"] for row in ROWS]
    assert ranks(ranking) == [1, 2, 2, 4, 7]
    assert ranking.values == [b"90", b"89", b"88", b"87", b"86"]
    assert describe(ranking) == "JSON under 'rows', items in column 'name', ranks in column 'rank'"


def test_a_rank_that_is_a_string_stays_one(tmp_path):
    text = '{"rank": "1", "id": 500}\n{"id": 30, "rank": "2"}\n{"rank": 3, "id": 41}\n'
    ranking = read(tmp_path, "jsonl", text)
    assert (texts(ranking), ranks(ranking)) == (["500", "30", "41"], [1, 2, 3])
    assert pulled(tmp_path, "jsonl", ranking) == text


def test_the_column_picks_the_array(tmp_path):
    assert texts(read(tmp_path, "json", WRAPPED, column="of")) == ["x"]


@pytest.mark.parametrize(
    ("format", "text", "message"),
    [
        ("json", '[\n\n"a",\n]', "line 4 is not valid JSON"),
        ("json", '["a", "b"', "ends too soon"),
        ("json", "", "empty"),
        ("json", '{"a": 1}\n{"a": 2}\n', "--format jsonl"),
        ("json", "[" * 1020 + "}", "not valid JSON"),
        ("jsonl", '"a"\n\n{"b"\n', "line 3 is not valid JSON"),
        ("jsonl", '[\n"a"\n]\n', "--format json"),
    ],
    ids=lambda value: value[:30],
)
def test_a_malformed_source_says_where(tmp_path, format, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, format, text)


@pytest.mark.parametrize(
    ("damaged", "saved"),
    [
        (WRAPPED[: WRAPPED.index("team 3")], [0, 1, 2]),
        (WRAPPED.replace('"team 2"', "team 2"), [0, 1, 3, 4]),
        (WRAPPED.replace('"meta"', "meta"), [0, 1, 2, 3, 4]),
        (WRAPPED + "junk", [0, 1, 2, 3, 4]),
    ],
    ids=["cut", "middle", "wrapper", "end"],
)
def test_a_damaged_copy_keeps_its_good_rows(tmp_path, damaged, saved):
    source = read(tmp_path, "json", WRAPPED)
    copy = read_copy(tmp_path, "json", damaged.encode(), shape_of(source))
    assert copy.items == [source.items[index] for index in saved]
    assert copy.values == [source.values[index] for index in saved]
    assert copy.digest != source.digest


def test_a_junk_line_in_a_copy_gets_it_rewritten(tmp_path):
    source = read(tmp_path, "jsonl", '"a"\n"b"\n')
    copy = read_copy(tmp_path, "jsonl", b'"a"\njunk\n"b"\n')
    assert copy.items == source.items and copy.digest != source.digest
