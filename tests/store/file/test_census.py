"""The limits are checked before a long file is parsed, and never refuse one that keeps to them."""

import gzip
import json
import resource

import pytest

from ranksync import LimitError, Limits, pull
from ranksync.store.base import Kind
from ranksync.store.file import census
from ranksync.store.file.records import read_version
from ranksync.wire.notices import RecordFormat
from tests.client.files import serving
from tests.support import command, put

NAMES = [f'{n}, "{"[{,}]"[n % 5]}"\\' for n in range(200)]
ROWS = [{"name": name, "score": 9, "history": [1, 2, [3]]} for name in NAMES]
SCORES = dict.fromkeys(NAMES, 1)
JSON_LINES = "".join(f"{json.dumps(row)}\n \n" for row in ROWS)
FILES = {
    "lines": (Kind.LINES, "a\rb\r\n\r\n\n" * 200),
    "carriage returns": (Kind.LINES, "a\r\r" * 200),
    "playlist": (Kind.M3U, "#EXTM3U\n" + "#EXTINF:1,a\n \na.ogg\n" * 200),
    "csv": (Kind.CSV, "Title\nname,score\n" + '"a\n""b""\n\nc",1\n,\n5" disk,2\r\n' * 100),
    "semicolons": (Kind.CSV, "score;name\n" + '1;"a\nb"\n' * 200),
    "tsv": (Kind.TSV, "name\tscore\n" + "a\t1\n" * 200),
    "jsonl": (Kind.JSONL, JSON_LINES),
    "array": (Kind.JSON, json.dumps(ROWS, indent=1)),
    "wrapped": (Kind.JSON, json.dumps({"tags": [1], "pages": [{"top": ROWS}], "end": {}})),
    "keyed": (Kind.JSON, json.dumps({"tags": [1], "scores": SCORES})),
}


@pytest.fixture(params=[97, 256, 301])
def _short_blocks(request, monkeypatch):
    monkeypatch.setattr(census, "BLOCK", request.param)


@pytest.mark.usefixtures("_short_blocks")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("name", FILES)
def test_the_count_is_close_and_never_too_high(name, encoding):
    format, data = RecordFormat(FILES[name][0]), FILES[name][1].encode(encoding)
    ranking = read_version(data, format, Limits(), []).ranking
    size = max(ranking.items.size, ranking.values.size if ranking.values else 0)
    assert len(ranking) == 200
    census.check_content(data, format, Limits(items=200, ranking_bytes=size))
    with pytest.raises(LimitError, match="over 160 items"):
        census.check_content(data, format, Limits(items=160))


@pytest.mark.usefixtures("_short_blocks")
@pytest.mark.parametrize(
    ("document", "column"),
    [
        ({"log": list(range(999)), "top": ROWS[:20]}, "name"),
        ({"index": dict.fromkeys(range(999), 1), "Data": ROWS[:20]}, None),
        ([{"name": name, "score": 1, "history": [0] * 25} for name in NAMES[:20]], None),
    ],
    ids=["column", "index", "history"],
)
def test_what_stands_beside_the_ranking_does_not_count(document, column):
    data, format, limits = json.dumps(document).encode(), RecordFormat(Kind.JSON, column), Limits(items=20)
    census.check_content(data, format, limits)
    assert len(read_version(data, format, limits, []).ranking) == 20


def publish_in_little_memory(source, *options):
    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (300 << 20,) * 2)

    threads = {"OPENBLAS_NUM_THREADS": "1"}  # each would reserve memory
    done = command("publish", source, source.with_name("site"), *options, preexec_fn=cap, env=threads)
    assert (done.returncode, done.stderr.count("\n")) == (5, 1), done.stderr
    return done.stderr


@pytest.mark.parametrize(
    ("name", "head", "row", "tail"),
    [
        ("top.txt.gz", b"", b"%b\n", b""),
        ("top.csv", b"name,n\n", b'"%b",1\n', b""),
        ("top.m3u", b"", b"%b\n", b""),
        ("top.jsonl", b"", b'"%b"\n', b""),
        ("top.json", b"", b'"%b"\n', b""),
        ("top.json", b'{"data": [', b'["%b"],', b"[]]}"),
        ("top.json", b"{", b'"%b":1,', b'"":1}'),
    ],
)
def test_six_million_items_are_refused_in_little_memory(tmp_path, name, head, row, tail):
    content = head + row % b"a" * 6_000_000 + tail
    source = put(tmp_path / name, gzip.compress(content, 1) if name.endswith(".gz") else content)
    assert "the limit is 1,000" in publish_in_little_memory(source, "--max-items", 1000)


@pytest.mark.parametrize(
    ("name", "start", "size", "reason"),
    [
        ("top.txt", b"a\n" * 10_000, 5 << 30, "the limit is 4,294,967,296"),
        ("top.csv", b"", 5 << 30, "the limit is 4,294,967,296"),
        ("top.csv", b"a,1\n" * 10_000, 9 << 30, "the limit of 8,589,934,592"),
        ("top.bin", b"", 400 << 20, "does not fit in memory"),
    ],
    ids=["lines", "binary", "table", "within the limits"],
)
def test_a_vast_file_is_refused_in_little_memory(tmp_path, name, start, size, reason):
    with (source := tmp_path / name).open("wb") as file:
        file.write(start)
        file.truncate(size)  # sparse
    assert reason in publish_in_little_memory(source)


THREE = {
    "top.txt": b"a\n\nb\nc\n",
    "top.csv": b'name,score\n"a\n",3\nb,2\nc,1\n',
    "top.json": json.dumps(ROWS[:3], indent=1).encode(),
    "top.m3u": b"#EXTM3U\n" + b"#EXTINF:1,a\na.ogg\n" * 3,
}


@pytest.mark.parametrize("name", THREE)
async def test_an_exact_copy_is_limited_in_items_not_in_lines(tmp_path, name):
    copy, three = tmp_path / "copy", Limits(items=3)
    async with serving(tmp_path / name, THREE[name], limits=three) as address:
        with pytest.raises(LimitError, match="3 items; the limit is 2"):
            await pull(address, copy, exact=True, limits=Limits(items=2))
        assert not copy.exists()
        for is_written in (True, False):
            assert (await pull(address, copy, exact=True, limits=three)).written == is_written
        put(copy, THREE[name] + b"\n")
        await pull(address, copy, exact=True, limits=three)
    assert copy.read_bytes() == THREE[name]


@pytest.mark.parametrize(("exact", "before"), [(False, None), (True, None), (True, b"a")])
async def test_a_client_is_told_of_a_long_ranking_before_it_comes(tmp_path, monkeypatch, exact, before):
    monkeypatch.setattr("ranksync.server.briefing._COUNTED_FROM", 0)
    copy = put(tmp_path / "copy", before) if before else tmp_path / "copy"
    async with serving(tmp_path / "top.txt", THREE["top.txt"]) as address:
        with monkeypatch.context() as patch, pytest.raises(LimitError, match="3 items"):
            patch.setattr("ranksync.client.session.receiver", None)
            await pull(address, copy, exact=exact, limits=Limits(items=2))
        report = await pull(address, copy, exact=exact, limits=Limits(items=3))
        assert (len(report.items), report.round_trips) == (3, 1)
        assert len((await pull(address)).items) == 3
        assert len((await pull(address, top=2, limits=Limits(items=2))).items) == 2
