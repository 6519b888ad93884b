"""JSON that is not a plain array, from a server to clients new and old."""

import json

import pytest

from ranksync import GuardError, LimitError, Limits, RefusedError, pull
from ranksync.client.sync_options import SyncOptions
from ranksync.wire.hello import Flag
from tests.client.files import case, serving
from tests.support import made_up, put

NAMES = [name.decode() for name in made_up(300)]


def minified(document):
    return json.dumps(document, separators=(",", ":")).encode() + b"\n"


@pytest.fixture
def released(monkeypatch):
    """The hello of the first release."""
    real = SyncOptions.hello

    def hello(*arguments):
        made = real(*arguments)
        return made._replace(flags=made.flags & ~int(Flag.EXTENDED))

    monkeypatch.setattr(SyncOptions, "hello", hello)


async def test_an_object_beside_an_array_converts_to_its_own_items(tmp_path):
    async with serving(tmp_path / "top.json", case("keyed-beside-an-array.json")) as address:
        assert (await pull(address, tmp_path / "copy.csv")).items == [b"alpha", b"beta", b"gamma"]
    assert (tmp_path / "copy.csv").read_text().startswith("item,score,badges\nalpha,30,")


@pytest.mark.parametrize(
    "layout",
    [
        lambda names: {name: len(name) for name in names},
        lambda names: dict(enumerate(names, 1)),
        lambda names: {"items": [{"top": [{"id": name, "rank": at} for at, name in enumerate(names, 1)]}]},
    ],
    ids=["by-name", "by-rank", "nested"],
)
async def test_a_new_row_is_cheap_and_the_guard_counts_rows(tmp_path, layout):
    source, copy = tmp_path / "top.json", put(tmp_path / "copy.json", minified(layout(NAMES[1:])))
    async with serving(source, minified(layout(NAMES))) as address:
        report = await pull(address, copy)
    assert (report.changes.added, report.changes.removed) == (1, 0)
    assert report.total_bytes < 400
    for shrunk in (layout(NAMES[:100]), {"error": "try later"}):
        async with serving(source, minified(shrunk)) as address:
            with pytest.raises(GuardError):
                await pull(address, copy)
    assert copy.read_bytes() == minified(layout(NAMES))


async def test_the_guard_sees_rows_that_the_servers_shape_hides(tmp_path):
    copy = put(tmp_path / "copy.json", case("emptied.old.json"))
    async with serving(tmp_path / "top.json", case("emptied.new.json")) as address:
        with pytest.raises(GuardError):
            await pull(address, copy)
    assert copy.read_bytes() == case("emptied.old.json")


async def test_the_guard_accepts_a_short_array_that_the_server_was_told_to_take(tmp_path):
    copy = put(tmp_path / "copy.json", minified({"best": [{"id": "a"}], "all": NAMES}))
    async with serving(
        tmp_path / "top.json", minified({"best": [{"id": "b"}], "all": NAMES}), column="id"
    ) as address:
        assert (await pull(address, copy)).items == [b"b"]


async def test_the_text_around_the_rows_is_not_held_to_the_limit_on_an_item(tmp_path):
    content, copy = minified({"men": NAMES, "women": NAMES[:200]}), tmp_path / "copy.json"
    async with serving(tmp_path / "top.json", content) as address:
        with pytest.raises(LimitError):
            await pull(address, copy, limits=Limits(item_bytes=5))
        await pull(address, copy, limits=Limits(item_bytes=100))
    assert copy.read_bytes() == content


async def test_a_released_client_gets_the_reading_that_it_knows(tmp_path, released):
    async with serving(tmp_path / "top.json", case("keyed-beside-an-array.json")) as address:
        assert (await pull(address, tmp_path / "copy.json")).items == [b"gold", b"fast"]
    assert (tmp_path / "copy.json").read_bytes() == case("keyed-beside-an-array.json") + b"\n"


async def test_a_released_client_is_told_to_upgrade_only_where_it_cannot_hold_the_json(tmp_path, released):
    async with serving(tmp_path / "top.json", b'{"a": 2, "b": 1}') as address:
        with pytest.raises(RefusedError, match="upgrade"):
            await pull(address, tmp_path / "copy.json")
        report = await pull(address, tmp_path / "copy.txt")
    assert (report.items, report.cleaned) == ([b"a", b"b"], None)
