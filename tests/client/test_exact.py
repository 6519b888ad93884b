"""Copies that hold the source's bytes."""

import asyncio
import json
from contextlib import aclosing

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from ranksync import GuardError, InputError, LimitError, RefusedError, UsageError, follow, pull, serve
from ranksync.client import records
from ranksync.client.report import as_json, summary
from ranksync.client.status import status
from ranksync.protocol import names
from ranksync.server import briefing
from tests.client.files import WORKBOOK, case, serving
from tests.support import ANY_PORT, command, edited, events, made_up, next_report, put, until

SITES = made_up(60)


def table(sites, end=b"\r\n"):
    return b"rank;site" + end + b"".join(b"%d;%b%b" % (*row, end) for row in enumerate(sites, 1))


@pytest.mark.parametrize(
    ("name", "content", "items"),
    [
        ("top.csv", case("excel.csv"), ["Müller", "Øre"]),
        ("top.csv", case("comments.csv"), ["a.example", "b.example"]),
        ("top.m3u", case("latin-1.m3u"), ["música/1.ogg"]),
        ("top.json", b'[ "a\\/b" ,\r\n\r\n"\\u0063",  "d"]', ["a/b", "c", "d"]),
        ("top.json", '["表", "a"]'.encode("cp932"), None),
        ("top.txt", "a\nb\n".encode("utf-16-le") * 2, ["a", "b"] * 2),
        ("top.xml", case("utf-16.xml"), None),
        ("top.txt", b"", []),
        ("top.txt", b"\n", []),
        ("top.xlsx", WORKBOOK, None),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
@pytest.mark.parametrize("copy_name", ["copy", "copy.jsonl"])
async def test_the_copy_is_the_same_bytes_whatever_its_name(tmp_path, name, content, items, copy_name):
    copy = tmp_path / copy_name
    async with serving(tmp_path / name, content) as address:
        first, second = await pull(address, copy, exact=True), await pull(address, copy, exact=True)
    assert copy.read_bytes() == content
    assert (first.round_trips, first.written, first.loss) == (1, True, None)
    assert (second.protocol, second.written) == (names.UNCHANGED, False)
    assert items is None or first.items == [item.encode() for item in items]


pieces = st.lists(st.binary(max_size=6) | st.sampled_from([b"\n", b"\r\n", b"\xff\xfe", b"a,1\n"]))


@settings(max_examples=40, suppress_health_check=list(HealthCheck))
@given(old=pieces, new=pieces, shared=st.integers(0, 60), suffix=st.sampled_from(["bin", "tsv", "m3u"]))
def test_any_pair_of_files_syncs_exactly(tmp_path, monkeypatch, old, new, shared, suffix):
    monkeypatch.setattr("os.fsync", lambda descriptor: None)
    old, new = (
        b"\n".join(SITES[:shared]).join([b"".join(each[:2]), b"".join(each[2:])]) for each in (old, new)
    )
    copy = put(tmp_path / "copy", old)

    async def sync():
        async with serving(tmp_path / f"top.{suffix}", new) as address:
            return await pull(address, copy, exact=True, allow_shrink=True)

    report = as_json(asyncio.run(sync()))
    assert copy.read_bytes() == new
    assert report["written"] == (old != new)


async def test_a_line_may_exceed_the_limit_on_an_item(tmp_path):
    content, copy = b"<a>b</a>" * 150_000, tmp_path / "copy.xml"
    async with serving(tmp_path / "top.xml", content) as address:
        await pull(address, copy, exact=True)
        with pytest.raises(LimitError, match=r"the limit is 1,048,576.*--exact"):
            await pull(address, tmp_path / "cleaned.xml")
    assert copy.read_bytes() == content


async def test_counts_speak_of_records_and_each_version_is_parsed_once(tmp_path, monkeypatch):
    calls, real = [], records.read_records
    monkeypatch.setattr(records, "read_records", lambda *given: calls.append(1) or real(*given))
    old = table([*SITES[2:], SITES[1], b"gone"])
    copy = put(tmp_path / "copy", old)
    async with serving(tmp_path / "top.csv", table(SITES)) as address:
        report = await pull(address, copy, exact=True, dry_run=True)
        await pull(address, tmp_path / "fresh", exact=True)
    assert summary(report, dry_run=True).startswith("60 items: 1 added, 1 removed, 1 moved")
    assert f"the {len(table(SITES))} B" in summary(report, dry_run=True).replace(",", "")
    assert (report.items, copy.read_bytes(), len(calls)) == (SITES, old, 2)


async def test_the_servers_column_and_encoding_give_the_items(tmp_path):
    content = "name,town\nЛилия,Тверь\nЮлия,Омск\n".encode("cp1251")
    async with serving(tmp_path / "top.csv", content, column="town", encoding="cp1251") as address:
        report = await pull(address, tmp_path / "copy.csv", exact=True)
    assert report.items == ["Тверь".encode(), "Омск".encode()]


async def test_a_copy_named_like_its_source_costs_no_notice(tmp_path):
    async with serving(tmp_path / "top.csv", table(SITES)) as address:
        report = await pull(address, put(tmp_path / "copy.csv", table(SITES)), exact=True)
    assert (report.forward_bytes, report.feedback_bytes) == (3, 31)


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("top.json", case("emptied.old.json"), case("emptied.new.json")),
        ("top.json", json.dumps(list(range(30))).encode(), json.dumps([1, 2], indent=1).encode()),
        ("top.csv", table(SITES[:3]), table([])),
    ],
    ids=["emptied", "minified", "header"],
)
async def test_the_guard_counts_records(tmp_path, name, old, new):
    copy = put(tmp_path / "copy", old)
    async with serving(tmp_path / name, new) as address:
        with pytest.raises(GuardError):
            await pull(address, copy, exact=True)
    assert copy.read_bytes() == old


async def test_a_follower_gets_a_change_of_bytes_alone_and_undoes_edits(tmp_path, monkeypatch):
    monkeypatch.setattr("ranksync.store.file.watch.COPY_POLL", 0.01)
    source, copy = tmp_path / "top.csv", tmp_path / "copy.csv"
    async with (
        serving(source, table(SITES)) as address,
        aclosing(follow(address, copy, exact=True)) as reports,
    ):
        await next_report(reports)
        put(source, changed := table(SITES) + b"\r\n")
        report = await next_report(reports)
        assert (report.protocol, report.changes.added, copy.read_bytes()) == (names.DELTA, 0, changed)
        put(copy, table(SITES))
        await until(lambda: copy.read_bytes() == changed)


async def test_history_serves_a_copy_that_came_from_elsewhere(tmp_path, caplog):
    source, copy = tmp_path / "top.csv", put(tmp_path / "copy.csv", table(SITES))
    async with serving(source, table(SITES)) as address:
        put(source, table(SITES[:-1]))
        await until(lambda: len(events(caplog, "loaded")) == 2)
        assert (await pull(address, copy, exact=True)).protocol == names.DELTA


@pytest.mark.parametrize(
    ("name", "content", "encoding", "message"),
    [
        ("top.m3u", case("latin-1.m3u"), None, "line 3 is not valid UTF-8.*--encoding.*--exact"),
        ("top.xlsx", WORKBOOK, None, "workbook.*--exact"),
        ("top.csv", WORKBOOK, "latin-1", "workbook.*--exact"),
        ("top.csv", case("top.csv.gz"), "latin-1", "gzip.*--exact"),
        ("top", bytes(range(256)), None, "binary.*--exact"),
    ],
    ids=["encoding", "workbook", "misnamed", "gzip", "binary"],
)
async def test_other_clients_are_told_what_it_is(tmp_path, caplog, name, content, encoding, message):
    async with serving(tmp_path / name, content, encoding=encoding) as address:
        with pytest.raises(RefusedError, match=message):
            await pull(address, tmp_path / "copy")
    assert events(caplog, "exact-only") and not (tmp_path / "copy").exists()


async def test_other_clients_keep_the_last_version_that_could_be_decoded(tmp_path, caplog):
    async with serving(tmp_path / "top.txt", b"Senor\n") as address:
        put(tmp_path / "top.txt", b"Se\xf1or\n")
        await until(lambda: len(events(caplog, "loaded")) == 2)
        assert (await pull(address)).items == [b"Senor"]
        assert not (await status(address))[0].readable
        await pull(address, tmp_path / "copy", exact=True)
    assert (tmp_path / "copy").read_bytes() == b"Se\xf1or\n"


async def test_text_never_replaces_a_workbook(tmp_path):
    copy = put(tmp_path / "copy.xlsx", WORKBOOK)
    with pytest.raises(InputError, match=r"workbook.*--exact"):
        await pull(ANY_PORT, copy)
    assert copy.read_bytes() == WORKBOOK


@pytest.mark.parametrize(
    ("name", "content"),
    [("top.json", b'["a", '), ("top.json", b'["\xf1", '), ("top.json", bytes(99)), ("top.csv", b'\xf1,"b')],
    ids=["cut", "cut-latin-1", "zeros", "open-quote"],
)
async def test_a_malformed_source_is_not_published(tmp_path, name, content):
    with pytest.raises(InputError, match=name):
        async with serving(tmp_path / name, content):
            pass


@pytest.mark.parametrize(
    "options",
    [
        {"order_only": True},
        {"format": "csv"},
        {"encoding": "cp1252"},
        {"column": "1"},
        {"catalog": ["a"]},
        {"copy": None},
        {"copy": "redis://127.0.0.1:1/0?key=k"},
    ],
    ids=str,
)
async def test_contradictory_options(tmp_path, options):
    with pytest.raises(UsageError, match="exact"):
        await pull(ANY_PORT, **{"copy": tmp_path / "copy", **options}, exact=True)


async def test_a_source_that_is_no_file_has_no_bytes(tmp_path):
    async with serve({"top": SITES}, ANY_PORT) as server:
        with pytest.raises(RefusedError, match=r"not a file.*--exact"):
            await pull(server.address, tmp_path / "copy", exact=True)


async def test_the_command_line_has_the_flag_and_names_it(tmp_path):
    copy = tmp_path / "copy.csv"
    async with serving(tmp_path / "top.csv", case("excel.csv")) as address:
        cleaned = await asyncio.to_thread(command, "pull", address, copy)
        exact = await asyncio.to_thread(command, "pull", address, copy, "--exact", "--json")
    assert (cleaned.stderr.count("\n"), "--exact" in cleaned.stderr, exact.stderr) == (1, True, "")
    assert (json.loads(exact.stdout)["items"], copy.read_bytes()) == (2, case("excel.csv"))


async def test_a_long_copy_that_is_in_sync_is_not_parsed(tmp_path, monkeypatch):
    monkeypatch.setattr(briefing, "_COUNTED_FROM", 100)
    monkeypatch.setattr(records, "read_records", None)
    source, copy = tmp_path / "top.csv", tmp_path / "copy.csv"
    for path in (source, copy):
        path.write_bytes(table(SITES))
    async with serve({"top": source}, ANY_PORT) as server:
        report = await pull(server.address, copy, exact=True)
    assert (as_json(report)["items"], report.protocol, report.round_trips) == (len(SITES), names.UNCHANGED, 1)
    assert summary(report, dry_run=False).startswith("60 items, already in sync")


async def test_a_cleaned_copy_becomes_exact_for_a_few_bytes(tmp_path):
    items = made_up(2000)
    source, copy = (
        put(tmp_path / "top.txt", [item + b"\r" for item in items]),
        put(tmp_path / "copy.txt", edited(items)),
    )
    async with serve(source, ANY_PORT) as server:
        report = await pull(server.address, copy, exact=True)
    assert (copy.read_bytes(), report.changes.added, report.changes.removed) == (source.read_bytes(), 1, 1)
    assert report.total_bytes < 300
