"""What holds for every file format, and for every conversion between two."""

import csv
import io
import json
from contextlib import suppress
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from ranksync.errors import InputError, ProtocolError, RanksyncError, RefusedError
from ranksync.model.ranking import Ranking
from ranksync.store.base import FORMATS, Kind
from ranksync.store.formats.conversion import convert, describe, describe_loss
from ranksync.store.formats.interface import Loss
from ranksync.store.formats.layout import shape_of
from ranksync.store.location import open_store
from tests.store.files import pulled, ranks, read, read_copy, texts, write

SAMPLES = {
    "lines": "Zoë\nb\n",
    "csv": 'rank,name,score,note\n1,Zoë,9.50,"x, y"\n3,b,8,\n',
    "tsv": "Zoë\t9\nb\t8\n",
    "json": '{"day": 1, "rows": [\n {"rank": 1, "name": "Zoë", "n": 9.50},\n {"rank": 3, "name": "b"}\n]}\n',
    "jsonl": '{"name": "Zoë", "tags": [1], "n": null}\n{"name": "b", "tags": [], "n": 2}\n',
    "m3u": "#EXTM3U\n#PLAYLIST:Mix\n#EXTINF:9,Z\n#EXTGRP:g\nZoë\nb\n#EXT-X-ENDLIST\n",
}

every_format = pytest.mark.parametrize("format", FORMATS)
seeded = settings(
    derandomize=True, deadline=None, database=None, max_examples=40, suppress_health_check=list(HealthCheck)
)

PIECES = [*'a1,;"\t\n\r #\\%[é\ufeff\0', "name", "rank", "007", "2", "sep=;"]
cells = st.lists(st.sampled_from(PIECES), max_size=3).map("".join)
json_values = st.recursive(
    cells | st.integers(-1, 3) | st.sampled_from([None, 0.5, "\ud800"]),
    lambda inner: (
        st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(["rank", "name", "%"]), inner)
    ),
    max_leaves=4,
)
json_rows = st.lists(
    json_values | st.fixed_dictionaries({"rank": st.integers(), "id": json_values}), max_size=4
)
json_keyed = st.dictionaries(cells, json_values | json_rows) | json_rows.map(
    lambda rows: dict(enumerate(rows, 1))
)
noise = st.lists(st.sampled_from([*PIECES, "\n", "\n", ",", "#EXTM3U"]), max_size=20).map("".join)
TEXTS = {
    "json": st.builds(
        json.dumps,
        json_rows | st.fixed_dictionaries({"a": json_rows, "b": json_values}) | json_keyed | json_values,
        indent=st.none() | st.just(1),
    ),
    "jsonl": json_rows.map(lambda rows: "\n".join(map(json.dumps, rows))),
}


@every_format
@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: ("\ufeff" + text).encode("utf-16-be"),
        lambda text: text.encode("utf-32"),
        lambda text: text.replace("\n", "\r\n"),
        lambda text: text.replace("\n", "\r\r\n"),
        lambda text: text.replace("\n", "\r"),
        lambda text: "\n" + text.replace("\n", "\n\n"),
        lambda text: text.rstrip("\n"),
    ],
)
def test_marks_line_ends_and_blank_lines_are_not_data(tmp_path, format, save):
    assert pulled(tmp_path, format, read(tmp_path, format, save(SAMPLES[format]))) == SAMPLES[format]


@every_format
@seeded
@given(data=st.data())
def test_a_copy_reads_back_as_what_was_sent(tmp_path, monkeypatch, format, data):
    monkeypatch.setattr("os.fsync", lambda descriptor: None)
    try:
        source = read(tmp_path, format, data.draw(TEXTS.get(format, noise)))
    except InputError:
        return
    assert describe(source).isprintable()
    assert convert(source, Kind[format.upper()], False)[0] is source or source.is_plain
    for target in FORMATS:
        for order_only in (False, True):
            with suppress(RefusedError):
                pulled(tmp_path, target, source, order_only)


@every_format
@seeded
@given(items=st.lists(cells, max_size=4))
def test_a_list_keeps_its_items_or_is_refused(tmp_path, format, items):
    ranking = Ranking([item.encode() for item in items])
    try:
        converted, loss = convert(ranking, Kind[format.upper()], False)
    except RefusedError:
        assert format in ("lines", "m3u")
    else:
        assert (texts(converted), loss) == (items, Loss.NONE)
        pulled(tmp_path, format, ranking)


@seeded
@given(rows=st.lists(st.lists(cells, min_size=2, max_size=4), max_size=5), quoting=st.sampled_from([0, 1]))
def test_the_csv_module_finds_the_same_cells_in_the_copy(tmp_path, rows, quoting):
    rows = [["a", "b"], *(row for row in rows if "".join(row).strip(" \t"))]
    text = io.StringIO()
    csv.writer(text, quoting=quoting).writerows(rows)
    copy = pulled(tmp_path, "csv", read(tmp_path, "csv", text.getvalue()))
    assert list(csv.reader(io.StringIO(copy, newline=""))) == rows


@every_format
@seeded
@given(cut=st.integers(0, 90), length=st.integers(0, 90), junk=st.binary(max_size=3), shape=st.integers())
def test_a_damaged_copy_is_never_an_error(tmp_path, format, cut, length, junk, shape):
    clean = SAMPLES[format].encode()
    damaged = clean[:cut] + junk + clean[cut + length :]
    guessed = read_copy(tmp_path, format, damaged)
    assert read_copy(tmp_path, format, damaged, shape_of(guessed)).items == guessed.items
    assert shape_of(read_copy(tmp_path, format, damaged, shape)) >= 0


@every_format
@seeded
@given(part=st.sampled_from(["layout", "values", "items"]), at=st.integers(0, 60), junk=st.binary(max_size=3))
def test_writing_what_a_peer_garbled_raises_only_our_errors(tmp_path, format, part, at, junk):
    ranking = read(tmp_path, format, SAMPLES[format])
    if part == "layout":
        ranking = replace(ranking, layout=ranking.layout[:at] + junk + ranking.layout[at + len(junk) :])
    else:
        ranking = replace(ranking, **{part: [junk, junk * 2]})
    copy = tmp_path / "copy"
    copy.write_text("old")
    try:
        write(open_store(copy, format=format), ranking)
    except RanksyncError:
        assert copy.read_text() == "old"
    else:
        assert copy.read_bytes().decode() != "old"


@every_format
@pytest.mark.parametrize("change", [{"layout": b"\x92\x63\x00"}, {"ranks": np.arange(5)}, {"values": []}])
def test_parts_that_do_not_agree_are_the_peers_fault(tmp_path, format, change):
    ranking = replace(read(tmp_path, format, SAMPLES[format]), **change)
    with pytest.raises(ProtocolError):
        write(open_store(tmp_path / "copy", format=format), ranking)


@pytest.mark.parametrize(
    ("source", "target", "order_only", "text", "loss"),
    [
        ("csv", "lines", False, "Zoë\nb\n", Loss.RANKS | Loss.VALUES),
        ("csv", "lines", True, "Zoë\nb\n", Loss.RANKS),
        ("csv", "csv", True, "rank,name\n1,Zoë\n3,b\n", Loss.NONE),
        ("csv", "tsv", False, "rank\tname\tscore\tnote\n1\tZoë\t9.50\tx, y\n3\tb\t8\t\n", Loss.NONE),
        (
            "tsv",
            "jsonl",
            False,
            '{"item": "Zoë", "column2": "9"}\n{"item": "b", "column2": "8"}\n',
            Loss.NONE,
        ),
        ("lines", "json", False, '[\n  "Zoë",\n  "b"\n]\n', Loss.NONE),
        ("json", "csv", False, "rank,name,n\n1,Zoë,9.50\n3,b\n", Loss.SURROUNDINGS),
        ("json", "json", True, SAMPLES["json"].replace(', "n": 9.50', ""), Loss.NONE),
        ("json", "jsonl", True, '{"rank": 1, "name": "Zoë"}\n{"rank": 3, "name": "b"}\n', Loss.SURROUNDINGS),
        ("jsonl", "csv", False, "name,tags,n\nZoë,[1],\nb,[],2\n", Loss.TYPES),
        ("m3u", "csv", False, 'path,directives\nZoë,"#EXTINF:9,Z\n#EXTGRP:g"\nb,\n', Loss.SURROUNDINGS),
        ("m3u", "m3u", True, "#EXTM3U\n#PLAYLIST:Mix\nZoë\nb\n#EXT-X-ENDLIST\n", Loss.NONE),
        ("tsv", "m3u", False, "#EXTM3U\nZoë\nb\n", Loss.VALUES),
    ],
)
def test_conversions(tmp_path, source, target, order_only, text, loss):
    ranking = read(tmp_path, source, SAMPLES[source])
    assert pulled(tmp_path, target, ranking, order_only) == text
    converted, reported = convert(ranking, Kind[target.upper()], order_only)
    assert reported == loss
    assert converted.values is None or not order_only
    store = open_store(tmp_path / "copy", format=target)
    assert store.size(store.read_copy()) == len(text.encode())


def test_leaving_out_values_that_are_not_there_changes_nothing(tmp_path):
    ranking = read(tmp_path, "csv", "1,a\n2,b\n")
    assert convert(ranking, Kind.CSV, True)[0] is ranking


def test_a_loss_reads_as_one_line():
    assert describe_loss(3, Kind.M3U) == "M3U cannot hold the ranks or the values beside each item"
    assert describe_loss(1 << 20, Kind.CSV) == "CSV cannot hold all that the source has"


@pytest.mark.parametrize(
    ("format", "layout", "values"),
    [
        ("lines", b"", None),
        ("csv", b"\x93\x01\x0f\xc4\x15rank,name,score,note\n", [b'9.50\xff"x, y"', b"8\xff"]),
        ("tsv", b"\x92\x02\x08", [b"9", b"8"]),
        (
            "json",
            b'\x96\x03\x03\xc4\x16{"day": 1, "rows": [\n \xc4\x04\n]}\n'
            b'\xc4\x1e{"rank": \x02, "name": \x01, "n": \x04}\xc4\x03,\n ',
            [b"9.50", b'\xfe{"rank": \x02, "name": \x01}'],
        ),
        (
            "jsonl",
            b'\x95\x04\x00\xc4\x00\xc4\x00\xc4\x1e{"name": \x01, "tags": \x04, "n": \x04}',
            [b"[1]\xffnull", b"[]\xff2"],
        ),
        (
            "m3u",
            b"\x94\x05\x00\xc4\x16#EXTM3U\n#PLAYLIST:Mix\n\xc4\x0f#EXT-X-ENDLIST\n",
            [b"#EXTINF:9,Z\n#EXTGRP:g", b""],
        ),
    ],
)
def test_layouts_and_values_are_part_of_the_wire_format(tmp_path, format, layout, values):
    ranking = read(tmp_path, format, SAMPLES[format])
    assert (texts(ranking), ranking.layout, ranking.values) == (["Zoë", "b"], layout, values)
    assert ranks(ranking) == ([1, 3] if format in ("csv", "json") else None)


def test_the_flags_of_odd_rows_are_part_of_the_wire_format(tmp_path):
    ranking = read(tmp_path, "csv", 'score,name\n4,a\n3,"b"\n2\n1,c\n', column="name")
    assert ranking.values == [b"4", b"\xf93", b"\xfc2", b"1"]
    assert read(tmp_path, "csv", "name,score\na\nb,\n").values == [b"\xfa", b""]


@pytest.mark.parametrize(
    "text",
    [
        SAMPLES["m3u"].replace("\nZoë", "\n \t\nZoë") + "  \n",
        SAMPLES["m3u"].replace("\n", "\r") + "\n",
    ],
)
def test_a_playlist_has_no_blank_entries_and_any_mix_of_line_ends(tmp_path, text):
    assert read(tmp_path, "m3u", text).digest == read(tmp_path, "m3u", SAMPLES["m3u"]).digest


@pytest.mark.parametrize("item", [b" ", b"a\rb", b"#a"])
def test_an_item_that_is_no_playlist_entry_is_refused(item):
    with pytest.raises(RefusedError, match="cannot hold item 2"):
        convert(Ranking([b"ok", item]), Kind.M3U, False)


@pytest.mark.parametrize(
    ("format", "text", "parse"),
    [
        ("json", b"[\n1,\n\n2\n]\n", json.loads),
        ("jsonl", b'{"a": 1}\n\n{"a": 2}\n', lambda text: [json.loads(line) for line in _filled(text)]),
        ("m3u", b"a\n\nb\n", lambda text: _filled(text.replace("\r", "\n"))),
        ("csv", b"a,1\n\nb,2\n", lambda text: _filled(text.replace("\r", "\n"))),
    ],
)
def test_only_the_formats_white_space_leaves_a_copy_in_sync(tmp_path, format, text, parse):
    source = read(tmp_path, format, text)
    for at, odd in product(range(len(text) + 1), "\v\f\r\x1c\x85\xa0\u2028"):
        for rest in (text[at:], text[at + 1 :], b"\n" + text[at:]):
            changed = text[:at] + odd.encode() + rest
            if read_copy(tmp_path, format, changed, shape_of(source)).digest == source.digest:
                assert parse(changed.decode()) == parse(text.decode()), changed


def _filled(text):
    return [line for line in text.split("\n") if line.strip(" \t\r")]


@pytest.mark.parametrize("format", ["json", "jsonl"])
@pytest.mark.parametrize("text", ["[1]\v", "[1]\n\f\n", "\v\n[1]\n"])
def test_other_white_space_is_malformed_json(tmp_path, format, text):
    with pytest.raises(InputError, match=r"is not valid JSON$"):
        read(tmp_path, format, text)
