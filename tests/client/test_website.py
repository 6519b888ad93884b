"""A published folder, read through a real nginx."""

import asyncio
import hashlib
import json
import random
from contextlib import aclosing

import pytest
import zstandard

from ranksync import (
    GuardError,
    InputError,
    Limits,
    NetworkError,
    RefusedError,
    UsageError,
    follow,
    publish,
    pull,
)
from ranksync.protocol import names
from ranksync.protocol.coding import mixing
from ranksync.store.published import FolderIndex
from ranksync.wire.notices import RecordFormat
from ranksync.wire.peer import Peer
from tests.client.sites import SITES, fetched, version
from tests.support import Relay, command, listening, next_report, port_of, put

pytestmark = pytest.mark.usefixtures("remembered_codes")

needs_mixing = pytest.mark.skipif(not mixing.is_available(), reason="the C loops are not built")


async def test_two_requests_for_a_change_and_one_for_none(site, nginx):
    steps = []
    for number in (0, 0, 1, 2, 0):
        await site.publish(number)
        report = await pull(site.url, site.copy)
        assert (site.copy.read_bytes(), len(report.items)) == (version(number), len(SITES))
        steps.append((report.protocol, report.written, [status for _, status in nginx.requests()]))
    changed = (names.DELTA, True, [200, 200])
    assert steps == [(names.WHOLE, True, [200, 200]), (names.UNCHANGED, False, [200]), *[changed] * 3]


async def test_recent_versions_get_a_delta_and_others_the_whole(site):
    for number in range(3):
        await site.publish(number)
    for held, protocol in ((version(0), names.DELTA), (version(1), names.DELTA), (version(9), names.WHOLE)):
        async with Relay(site.url.split("/")[2]) as relay:
            report = await pull(f"http://{relay.address}{site.path}/index.json", put(site.copy, held))
        assert (report.protocol, report.round_trips, site.copy.read_bytes()) == (protocol, 2, version(2))
        assert (report.forward_bytes, report.feedback_bytes, relay.connections) == (
            len(relay.forward),
            len(relay.feedback),
            1,
        )


async def test_the_folder_is_as_documented_and_no_name_changes_its_content(site):
    seen = {}
    for number in (0, 1, 0, 2, 1):
        assert [await site.publish(number), await site.publish(number)] == [True, False]
        for path in site.folder.iterdir():
            assert (
                path.name == "index.json"
                or seen.setdefault(path.name, path.read_bytes()) == path.read_bytes()
            )
    index = json.loads((site.folder / "index.json").read_text())
    ids = [hashlib.sha256(version(number)).hexdigest()[:16] for number in range(3)]
    for edition, olds in index.pop("shorter", {}).items():
        for old in (f"{index['deltas'][place]}-{ids[1]}" for place in olds):
            assert len(seen[f"{old}.{edition}.delta"]) < len(seen[f"{old}.delta"])
    assert [type(index.pop(name)) for name in ("series", "published", "changed")] == [str, int, int]
    assert index == {
        "ranksync": 1,
        "sha256": hashlib.sha256(version(1)).hexdigest(),
        "size": len(version(1)),
        "records": {"kind": 1},
        "deltas": [ids[2], ids[0], "0"],
    }
    assert zstandard.decompress(seen[f"{ids[1]}.zst"]) == version(1)


@pytest.mark.parametrize("budget", [0, 3000, 10**6])
async def test_the_folder_is_pruned_to_its_budget(site, budget):
    put(site.folder.mkdir() or site.folder / "other.html", b"mine")
    left_behind = put(site.folder / f"0-{16 * '0'}.v2m.delta", b"by a release that knows no such name")
    for number in range(14):
        await site.publish(number, limits=Limits(history_bytes=budget))
    current = hashlib.sha256(version(13)).hexdigest()[:16]
    own = {"index.json", "other.html", f"{current}.zst", f"0-{current}.delta"}
    firsts = set(site.folder.glob(f"0-{current}.*"))
    rest = [path.stat().st_size for path in set(site.folder.iterdir()) - firsts if path.name not in own]
    assert own <= {path.name for path in site.folder.iterdir()} and not left_behind.exists()
    assert sum(rest) <= budget and bool(rest) == bool(budget) and len(rest) < 80


@pytest.mark.parametrize("damage", ["missing", "cut", "flipped", "a page"])
async def test_a_half_uploaded_folder_gives_the_right_version_or_none(site, damage):
    rng = random.Random(0)
    for number in range(2):
        await site.publish(number)
    current = hashlib.sha256(version(1)).hexdigest()[:16]
    *deltas, whole = sorted(
        site.folder.glob(f"*{current}.*"), key=lambda path: (path.suffix, -len(path.name))
    )

    def spoil(path):
        data, at = path.read_bytes(), rng.randrange(path.stat().st_size - 1)
        flipped = data[:at] + bytes([data[at] ^ 4]) + data[at + 1 :]
        path.unlink() if damage == "missing" else put(
            path, {"cut": data[:at], "flipped": flipped}.get(damage, b"<html>")
        )

    for path in deltas:
        spoil(path)
        await pull(site.url, put(site.copy, version(0)))
        assert site.copy.read_bytes() == version(1)
    spoil(whole)
    with pytest.raises(NetworkError, match="half uploaded"):
        await pull(site.url, put(site.copy, version(0)))
    assert site.copy.read_bytes() == version(0)


def prose(number):
    """One long line, in which the released codes find little to keep. Each version has two new words."""
    words = random.Random(0).choices(SITES, k=600)
    words[100] = words[500] = b"%d" % number
    return b" ".join(words[number:])


def noise(number):
    """No released delta is shorter than the whole, since every piece of it changes."""
    data = bytearray(random.Random(0).randbytes(3000).replace(b"\n", b"\0"))
    data[::40] = bytes([65 + number]) * 75
    return bytes(data)


@needs_mixing
async def test_a_reader_takes_the_shortest_file_that_is_there(site, nginx):
    for number in range(2):
        await site.publish(prose(number))
    current, sizes = hashlib.sha256(prose(1)).hexdigest()[:16], []
    old = hashlib.sha256(prose(0)).hexdigest()[:16]
    for lost, name in enumerate(
        [f"{old}-{current}.v2m.delta", f"{old}-{current}.delta", f"0-{current}.v2m.delta"]
    ):
        await pull(site.url, put(site.copy, prose(0)), exact=True)
        *missed, found = fetched(nginx)
        assert (len(missed), found) == (lost, (name.replace(old, "ID").replace(current, "ID"), 200))
        assert site.copy.read_bytes() == prose(1)
        sizes.append((site.folder / name).stat().st_size)
        (site.folder / name).unlink()
    assert sizes[0] < 50 and sizes[0] < sizes[1] / 2
    assert not await site.publish(prose(1))
    assert len(list(site.folder.glob(f"*-{current}.v2m.delta"))) == 2


@pytest.mark.parametrize("publisher_mixes", [False, pytest.param(True, marks=needs_mixing)])
async def test_a_reader_with_no_c_loops_has_a_delta_where_a_released_one_has_none(
    site, nginx, monkeypatch, publisher_mixes
):
    monkeypatch.setattr("ranksync.server.folder.deltas.own_peer", lambda: Peer(12, can_mix=publisher_mixes))
    monkeypatch.setattr("ranksync.client.folder.download.own_peer", lambda: Peer(12))
    for number in range(3):
        await site.publish(noise(number))
    assert json.loads((site.folder / "index.json").read_text())["deltas"] == []
    for number in range(2):
        report = await pull(site.url, put(site.copy, noise(number)), exact=True)
        assert (fetched(nginx), report.protocol) == ([("ID-ID.v2.delta", 200)], names.DELTA)
        assert site.copy.read_bytes() == noise(2)


@needs_mixing
async def test_a_long_file_has_later_editions_only_of_its_newest_deltas(site, monkeypatch):
    monkeypatch.setattr("ranksync.server.folder.deltas._RECODED_BYTES", 2 * len(prose(0)))
    for number in range(5):
        await site.publish(prose(number))
    index = json.loads((site.folder / "index.json").read_text())
    assert (len(index["deltas"]), index["shorter"]["v2m"][:2], len(index["shorter"]["v2m"])) == (5, [0, 1], 3)
    monkeypatch.setattr("ranksync.protocol.one_way.encode", None)  # nothing is tried a second time
    assert not await site.publish(prose(4))


def test_the_history_is_in_order_whichever_editions_its_deltas_have():
    deltas = {"": [*"bce0"], "v2": [*"ad"], "v2m": [*"abcdf0"]}
    bases = FolderIndex("", 0, RecordFormat(0), deltas).bases
    for olds in deltas.values():
        assert [old for old in bases if old in olds] == olds


async def test_json_lines_named_json(site, tmp_path):
    content = b"".join(b'{"host": "%b"}\n' % host for host in SITES)
    await publish(put(tmp_path / "top.json", content), site.folder)
    copy = tmp_path / "copy.json"
    assert (await pull(site.url, copy)).items == SITES
    assert copy.read_bytes() == content
    await pull(site.url, copy, format="json")
    assert len(json.loads(copy.read_bytes())) == len(SITES)


@pytest.mark.parametrize(
    ("index", "error", "words"),
    [
        (None, NetworkError, "404"),
        (b"<html>", NetworkError, "no index of ranksync's"),
        (
            b'{"ranksync":1,"sha256":"%b","size":1,"records":{"kind":0},"deltas":["../x"]}' % (b"0" * 64),
            NetworkError,
            "damaged",
        ),
        *(
            (
                b'{"ranksync":1,"sha256":"%b","size":1,"records":{"kind":0},"deltas":[],"shorter":%b}'
                % (b"0" * 64, shorter),
                NetworkError,
                "damaged",
            )
            for shorter in (b'{"v2":["../x"]}', b'{"v2":[0]}', b'{"v2m":[[]]}', b'{"v2":"0"}', b"[]")
        ),
        (b'{"ranksync":2}', RefusedError, "needs a newer ranksync"),
    ],
)
async def test_an_index_that_is_not_ours_is_neither_used_nor_replaced(site, index, error, words):
    if index is not None:
        put(site.folder.mkdir() or site.folder / "index.json", index)
        with pytest.raises(InputError, match=words):
            await site.publish(0)
    with pytest.raises(error, match=words):
        await pull(site.url, site.copy)
    assert not site.copy.exists()


async def test_tls_redirects_and_a_login(site, nginx):
    await site.publish(0)
    secure = nginx.secure_url.replace("//", "//ann:s3cret@")
    for prefix in ("/moved", "/private"):
        assert (await pull(secure + prefix + site.path, tls=nginx.tls)).items == SITES
    assert [status for _, status in nginx.requests()] == [302, 200, 200, 200, 200]
    for url, tls, words in [
        (secure, None, "not trusted"),
        (f"{secure}/unsafe", nginx.tls, "less safe"),
        (f"{secure}/private".replace("ann", "bo"), nginx.tls, "401"),
    ]:
        with pytest.raises(RefusedError, match=words) as caught:
            await pull(url + site.path, tls=tls)
        assert "s3cret" not in str(caught.value)


@pytest.mark.parametrize("is_secure", [False, True])
async def test_proxy_variables(site, nginx, monkeypatch, is_secure):
    await site.publish(0)
    base, asked = nginx.secure_url if is_secure else nginx.url, []

    async def proxy(reader, writer):
        asked.append(head := await reader.readuntil(b"\r\n\r\n"))
        from_host, to_host = await asyncio.open_connection("127.0.0.1", port_of(base))
        writer.write(b"HTTP/1.1 200 OK\r\n\r\n") if is_secure else to_host.write(head)

        async def carry(source, sink):
            while data := await source.read(1 << 16):
                sink.write(data)
            sink.close()

        await asyncio.gather(carry(reader, to_host), carry(from_host, writer))

    async with listening(proxy) as address:
        monkeypatch.setenv("https_proxy" if is_secure else "http_proxy", f"http://me:pw@{address}")
        for _ in range(2):
            assert (await pull(base + site.path, tls=nginx.tls if is_secure else None)).items == SITES
            monkeypatch.setenv("no_proxy", "127.0.0.1")
    assert len(asked) == 1 and b"Proxy-Authorization: Basic bWU6cHc=" in asked[0]


async def test_a_copy_in_another_format_is_converted_here_and_still_gets_deltas(site, tmp_path):
    await site.publish(0)
    with pytest.raises(UsageError, match="--format jsonl converts it"):
        await pull(site.url, copy := tmp_path / "copy.jsonl")
    protocols = []
    for number in (0, 0, 1):
        await site.publish(number)
        protocols.append((await pull(site.url, copy, format="jsonl", top=10)).protocol)
    assert protocols == [names.WHOLE, names.UNCHANGED, names.DELTA]
    assert [json.loads(line)["score"] for line in copy.read_text().splitlines()][8:] == ["8938", "8930"]


async def test_a_follower_and_the_guard(site):
    await site.publish(0)
    async with aclosing(follow(site.url, site.copy, interval=0.02)) as reports:
        await next_report(reports)
        waiting = asyncio.ensure_future(next_report(reports))
        await site.publish(1)
        assert ((await waiting).protocol, site.copy.read_bytes()) == (names.DELTA, version(1))
    await site.publish(version(1)[:100])
    with pytest.raises(GuardError):
        await pull(site.url, site.copy)


async def test_a_download_resumes_in_the_next_pull(site):
    await site.publish(
        content := b"".join(random.Random(n).randbytes(25).hex().encode() + b"\n" for n in range(2000))
    )
    failures = 0
    for _ in range(10):
        cut = lambda forward, offset, byte: None if forward and offset >= 15_000 else byte  # noqa: E731
        async with Relay(site.url.split("/")[2], cut) as relay:
            try:
                await pull(f"http://{relay.address}{site.path}", site.copy)
                break
            except NetworkError:
                failures += 1
    assert (failures, site.copy.read_bytes()) == (3, content)
    assert not list(site.copy.parent.glob("*.partial"))


def test_the_commands(site, tmp_path):
    assert command("publish", put(tmp_path / "top.csv", version(0)), site.folder).stdout.startswith(
        "published"
    )
    assert json.loads(command("pull", site.url, site.copy, "--json").stdout)["added"] == len(SITES)
