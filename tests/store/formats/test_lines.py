import pytest

from ranksync.errors import InputError, LimitError, RefusedError, UsageError
from ranksync.limits import Limits
from ranksync.model.ranking import Ranking
from ranksync.store.base import Kind
from ranksync.store.formats.conversion import convert
from ranksync.store.formats.layout import shape_of
from ranksync.store.location import open_store
from tests.store.files import pulled, read, read_copy, texts, write

ODD = ["\ufeffmark", " a ", " ", "# no comment", "a\u2028b", "a\fb\x85c", "a\rb", "é", "e\u0301", "x", "x"]


def test_any_text_is_kept_exactly(tmp_path):
    ranking = Ranking([item.encode() for item in ODD])
    again = read(tmp_path, "lines", pulled(tmp_path, "lines", ranking))
    assert texts(again) == ODD
    assert again.is_plain and shape_of(again) == 0


@pytest.mark.parametrize("item", [b"a\nb", b"", b"a\r", b"\xff"])
def test_an_item_that_is_no_line_is_refused(item):
    with pytest.raises(RefusedError, match="cannot hold item 2"):
        convert(Ranking([b"ok", item]), Kind.LINES, False)


@pytest.mark.parametrize("end", [b"\n", b"\r\n", b"\r"])
def test_invalid_text_in_a_source_names_the_line_and_the_option(tmp_path, end):
    with pytest.raises(InputError, match=r"line 3 .*--encoding"):
        read(tmp_path, "lines", end.join([b"a", b"", b"Se\xf1or", b"b"]))


def test_a_character_across_two_blocks_is_valid(tmp_path):
    assert len(read(tmp_path, "lines", "a" + "é\n" * 800_000)) == 800_000


def test_utf16_without_a_mark_is_not_guessed(tmp_path):
    data = "one\ntwo\n".encode("utf-16-le")
    with pytest.raises(InputError, match="--encoding utf-16-le"):
        read(tmp_path, "lines", data)
    assert texts(read(tmp_path, "lines", data, encoding="utf-16-le")) == ["one", "two"]


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16", "utf-8-sig"])
def test_a_copy_is_written_in_its_encoding(tmp_path, encoding):
    store = open_store(tmp_path / "copy", encoding=encoding)
    write(store, Ranking(["Señor".encode()]))
    assert (tmp_path / "copy").read_bytes() == "Señor\n".encode(encoding)
    assert texts(store.read_copy().ranking) == ["Señor"]


def test_an_encoding_that_lacks_a_character_leaves_the_copy(tmp_path):
    (tmp_path / "copy").write_text("old\n")
    with pytest.raises(InputError, match="cp1252 cannot hold '東'"):
        write(open_store(tmp_path / "copy", encoding="cp1252"), Ranking(["東".encode()]))
    assert (tmp_path / "copy").read_text() == "old\n"


def test_invalid_text_in_a_copy_never_passes_for_the_source(tmp_path):
    source = read(tmp_path, "lines", "a\n\ufffd\n")
    copy = read_copy(tmp_path, "lines", b"a\n\xff\n")
    assert copy.items == source.items and copy.digest != source.digest


@pytest.mark.parametrize("format", ["lines", "csv"])
@pytest.mark.parametrize("limits", [Limits(items=2), Limits(item_bytes=4), Limits(ranking_bytes=6)])
def test_limits(tmp_path, format, limits):
    assert len(read(tmp_path, format, "a\nbbbb\n", limits=limits)) == 2
    with pytest.raises(LimitError, match="limit"):
        read(tmp_path, format, "a\nbbbbb\nc\n", limits=limits)


def test_a_copy_past_a_limit_is_just_damaged(tmp_path):
    copy = read_copy(tmp_path, "lines", bytes(2 << 20))
    assert copy.digest != Ranking([]).digest


@pytest.mark.parametrize(
    ("location", "options"),
    [
        ("a.txt", {"format": "xml"}),
        ("a.txt", {"encoding": "klingon"}),
        ("a.txt", {"encoding": "hex"}),
        ("a.txt", {"column": "name"}),
        ("", {}),
        ("https://127.0.0.1/a.csv", {}),
    ],
)
def test_bad_options(location, options):
    with pytest.raises(UsageError):
        open_store(location, **options)


def test_the_extension_gives_the_format():
    names = ["a.CSV", "a.tsv", "a.json", "a.ndjson", "a.m3u8", "a.list"]
    kinds = [Kind.CSV, Kind.TSV, Kind.JSON, Kind.JSONL, Kind.M3U, Kind.LINES]
    assert [open_store(name).kind for name in names] == kinds
