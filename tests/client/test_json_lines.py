"""JSON Lines in a file named .json."""

import json
from contextlib import aclosing

import pytest

from ranksync import GuardError, InputError, LimitError, follow, pull
from ranksync.protocol import names
from tests.client.files import serving
from tests.support import made_up, next_report, put

pytestmark = pytest.mark.usefixtures("remembered_codes", "skipping_clock")

HOSTS = made_up(400)


def records(hosts):
    return [{"position": number, "host": host.decode()} for number, host in enumerate(hosts, 1)]


def lines(hosts):
    return "".join(json.dumps(each) + "\n" for each in records(hosts)).encode()


def compact(hosts):
    return json.dumps(records(hosts)).encode()


def indented(hosts):
    return json.dumps({"top": records(hosts)}, indent=1).encode()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("exact", [False, True])
async def test_it_is_served_and_the_second_pull_is_in_sync(tmp_path, exact, encoding):
    content, copy = lines(HOSTS[:3]).decode().encode(encoding), tmp_path / "copy.json"
    async with serving(tmp_path / "top.json", content) as address:
        first, second = [await pull(address, copy, exact=exact) for _ in range(2)]
    assert (first.items, first.changes.added) == (HOSTS[:3], 3)
    assert (second.items, second.protocol, second.written) == (HOSTS[:3], names.UNCHANGED, False)
    assert copy.read_bytes() == content if exact else json.loads(copy.read_bytes()) == records(HOSTS[:3])


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("old", [lines, compact, indented])
@pytest.mark.parametrize("new", [lines, compact])
async def test_the_report_and_the_guard_count_the_records_of_either_kind(tmp_path, old, new, exact):
    copy = put(tmp_path / "copy.json", old(HOSTS[:30]))
    async with serving(tmp_path / "top.json", new(HOSTS[:4])) as address:
        with pytest.raises(GuardError, match="4 items and the copy 30"):
            await pull(address, copy, exact=exact)
    async with serving(tmp_path / "top.json", new(HOSTS[2:31])) as address:
        changes = (await pull(address, copy, exact=exact)).changes
        assert (await pull(address, copy, exact=exact)).protocol == names.UNCHANGED
    assert (changes.added, changes.removed) == (1, 2)


async def test_a_copy_of_lines_is_not_fetched_anew_to_become_an_array(tmp_path):
    copy = put(tmp_path / "copy.json", lines(HOSTS[1:]))
    async with serving(tmp_path / "top.json", lines(HOSTS)) as address:
        report = await pull(address, copy)
    assert json.loads(copy.read_bytes()) == records(HOSTS)
    assert (report.protocol, report.total_bytes < 400) == (names.RECONCILE, True), report


@pytest.mark.parametrize("exact", [False, True])
async def test_a_source_may_change_its_kind_while_it_is_followed(tmp_path, exact):
    source, copy = tmp_path / "top.json", tmp_path / "copy.json"
    async with (
        serving(source, lines(HOSTS[:30])) as address,
        aclosing(follow(address, copy, exact=exact)) as reports,
    ):
        await next_report(reports)
        for count, layout in enumerate([compact, lines, indented, lines], 31):
            put(source, layout(HOSTS[:count]))
            report = await next_report(reports)
            assert (report.items, report.changes.added, report.changes.removed) == (HOSTS[:count], 1, 0)
            assert not exact or copy.read_bytes() == source.read_bytes()


async def test_one_value_stays_a_document(tmp_path):
    async with serving(tmp_path / "top.json", b'\n["a", "b", "c"]\n\n') as address:
        assert (await pull(address)).items == [b"a", b"b", b"c"]


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        (indented(HOSTS[:3])[:-9], {}, "ends too soon"),
        (indented(HOSTS[:3])[2:], {}, "line 1 is not valid JSON"),
        (compact(HOSTS[:3]) + b"\n]\n", {}, "line 2 is not valid JSON"),
        (lines(HOSTS[:3])[:-9], {}, "line 3 is not valid JSON"),
        (b"[" * 100_000 + b"\n1\n", {}, "nest"),
        (lines(HOSTS[:3]), {"format": "json"}, "--format jsonl"),
    ],
    ids=["cut", "beheaded", "a stray line", "lines cut", "deep", "named"],
)
async def test_what_is_malformed_is_still_refused(tmp_path, content, options, words):
    with pytest.raises((InputError, LimitError), match=words):
        async with serving(tmp_path / "top.json", content, **options):
            pass
