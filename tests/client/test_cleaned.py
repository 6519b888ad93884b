"""What a client says of a copy that is not the source's bytes."""

from contextlib import aclosing
from xml.etree import ElementTree

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ranksync import InputError, follow, pull
from ranksync.client.report import as_json
from ranksync.limits import DEFAULT_LIMITS
from ranksync.store.base import Kind
from ranksync.store.documents import document_of
from ranksync.store.file.records import read_version
from ranksync.store.location import open_store
from ranksync.wire.notices import RecordFormat
from tests.client.files import case, serving
from tests.store.files import write
from tests.store.formats.test_formats import SAMPLES, TEXTS, every_format, noise, seeded
from tests.support import events, next_report, put

EXCEL = (
    "byte-order mark removed, line ends changed to LF, last line end added, blank lines removed, "
    "delimiter changed"
)


@pytest.mark.parametrize(
    ("suffix", "content", "cleaned"),
    [
        ("csv", case("excel.csv"), EXCEL),
        ("csv", case("comments.csv"), "comments removed"),
        ("csv", b"Top sites\nrank,name\n1,a\n", "title removed"),
        ("csv", b"sep=,\na,1\n", "sep= line removed"),
        ("csv", b'name,note\na,"x\r\n\r\ny"\n', None),
        ("txt", b"a\rb\n \n", None),
        ("txt", "a\n".encode("utf-16"), "byte-order mark removed, encoding changed to UTF-8"),
        ("json", b'["a\\/b"]\n', "JSON escapes rewritten"),
        ("json", b'[{"name": "a", "url": "b\\/c"}]\n', None),
        ("jsonl", b' "a"\n', "JSON spacing evened out"),
    ],
)
async def test_the_client_says_once_what_was_cleaned(tmp_path, caplog, suffix, content, cleaned):
    copy = tmp_path / f"copy.{suffix}"
    async with serving(tmp_path / f"top.{suffix}", content) as address:
        report = await pull(address, copy)
        assert (await pull(address, tmp_path / "exact", exact=True)).cleaned is None
    assert (as_json(report)["cleaned"], copy.read_bytes() == content) == (cleaned, cleaned is None)
    told = [event["reason"] for event in events(caplog, "cleaned")]
    assert [cleaned in line and "--exact" in line for line in told] == [True] * bool(cleaned)


@every_format
@settings(seeded, max_examples=150)
@given(data=st.data())
def test_something_is_reported_if_and_only_if_the_text_changes(format, data):
    texts = TEXTS.get(format, noise) | st.just(SAMPLES[format])
    content = "".join(data.draw(st.tuples(*[st.sampled_from(["", "", "\n", " "]), texts] * 2))[:3]).encode()
    kind = Kind[format.upper()]
    try:
        version = read_version(content, RecordFormat(kind), DEFAULT_LIMITS, [])
    except InputError:
        return
    text = document_of(version.ranking, kind, DEFAULT_LIMITS).data
    assert version.obstacle or bool(version.cleaned) == (text != content)


async def test_another_format_hears_only_of_lost_content(tmp_path):
    async with serving(tmp_path / "top.csv", case("comments.csv").replace(b"\n", b"\r\n")) as address:
        assert (await pull(address, tmp_path / "copy.json")).cleaned == "comments removed"
        assert (await pull(address)).cleaned is None


async def test_a_follower_does_not_repeat_itself(tmp_path, caplog):
    source, copy = tmp_path / "top.txt", tmp_path / "copy.txt"
    async with serving(source, b"a\r\n") as address, aclosing(follow(address, copy)) as reports:
        await next_report(reports)
        put(source, b"a\r\nb\r\n")
        assert (await next_report(reports)).cleaned == "line ends changed to LF"
        put(source, b"b\n")
        assert (await next_report(reports)).cleaned is None
    assert len(events(caplog, "cleaned")) == 1


@pytest.mark.parametrize("encoding", [None, "cp1252", "latin-1", "utf-16"])
async def test_a_copy_of_xml_declares_its_own_encoding(tmp_path, encoding):
    copy = tmp_path / "copy.xml"
    async with serving(tmp_path / "top.xml", case("utf-16.xml")) as address:
        await pull(address, copy, encoding=encoding)
        assert not (await pull(address, copy, encoding=encoding)).written
    assert ElementTree.parse(copy).findtext("item") == "Åre"


@pytest.mark.parametrize(("encoding", "declared"), [(None, "UTF-8"), ("latin-1", "ISO-8859-1")])
async def test_a_copy_of_a_playlist_declares_its_own_encoding(tmp_path, encoding, declared):
    copy = tmp_path / "copy.m3u"
    async with serving(tmp_path / "top.m3u", case("latin-1.m3u"), encoding="latin-1") as address:
        await pull(address, copy, encoding=encoding)
    assert copy.read_text(declared) == f"#EXTM3U\n#EXTENC:{declared}\n#EXTINF:200,Canción\nmúsica/1.ogg\n"


@pytest.mark.parametrize(
    ("text", "declared"),
    [
        ("<html><meta charset=latin1>é\n", "utf-8"),
        ("<?xml version='1.0' encoding='ISO-8859-1'?>e\n", "ISO-8859-1"),
        ("<?xml version='1.0' encoding='UTF-16'?>e\n", "UTF-8"),
    ],
)
def test_a_declaration_changes_only_if_it_would_be_false(tmp_path, text, declared):
    assert declared.encode() in open_store(put(tmp_path / "top", text.encode())).read().items[0]


def test_a_rewritten_declaration_is_no_local_edit(tmp_path):
    ranking = open_store(put(tmp_path / "top.m3u", b"#EXTENC:Utf8\na\n")).read()
    store = open_store(tmp_path / "copy.m3u", encoding="cp1252")
    write(store, ranking)
    assert store.read_copy().digest == ranking.digest
