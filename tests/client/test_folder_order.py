"""A reader of a published folder goes forward and never back, whatever caches and mirrors hand out."""

import asyncio
import json
import os
import shutil
from contextlib import aclosing

import pytest

from ranksync import GuardError, NetworkError, RefusedError, UsageError, follow, pull
from ranksync.client.folder import mirrors
from ranksync.protocol import names
from tests.client.sites import fetched, version
from tests.support import command, drained, events, free_port, listening, next_report, put, until

pytestmark = pytest.mark.usefixtures("remembered_codes")


def undate(folder):
    """Make its index one of the second release."""
    index = json.loads((folder / "index.json").read_bytes())
    members = ("ranksync", "sha256", "size", "records", "deltas")
    put(folder / "index.json", json.dumps({name: index[name] for name in members}).encode())


async def edges(site, *numbers):
    found = []
    for place, number in enumerate(numbers):
        await site.publish(number)
        found.append(site.edge(f"edge-{place}"))
    return found


@pytest.mark.parametrize("options", [{}, {"top": 20}])
@pytest.mark.parametrize("case", ["another address", "the same address", "undated", "a lost folder"])
async def test_an_older_index_leaves_the_copy_and_runs_no_hook(site, tmp_path, caplog, options, case):
    (old,) = await edges(site, 0)
    if case == "a lost folder":
        shutil.rmtree(site.folder)
    await site.publish(1)
    await pull(site.url, site.copy, **options)
    newer, hook = site.copy.read_bytes(), f"touch {tmp_path}/ran"
    if case == "undated":
        undate(old.folder)
    if case in ("the same address", "a lost folder"):
        shutil.copytree(old.folder, site.folder, dirs_exist_ok=True)
        old.url = site.url
    for _ in range(2):
        report = await pull(old.url, site.copy, on_change=hook, **options)
        assert (report.protocol, report.round_trips, site.copy.read_bytes()) == (names.UNCHANGED, 1, newer)
    assert len(events(caplog, "older")) == 2 and not (tmp_path / "ran").exists()
    assert (await pull(old.url, site.copy, allow_older=True, **options)).written
    assert b"8937" in site.copy.read_bytes() and b"8937" not in newer


async def test_an_earlier_content_that_is_published_again_is_newer(site):
    first, second, third = await edges(site, 0, 1, 0)
    for edge, number in [(first, 0), (second, 1), (first, 1), (third, 0), (first, 0), (second, 0)]:
        await pull(edge.url, site.copy)
        assert site.copy.read_bytes() == version(number)
    for edge in (first, third, second):  # the version in between is never seen
        await pull(edge.url, other := site.copy.with_name("other.csv"))
    assert other.read_bytes() == version(0)


async def test_a_version_that_was_not_written_does_not_open_the_way_back(site):
    old, good, rubbish = await edges(site, 0, 1, b"")
    await pull(good.url, site.copy)
    with pytest.raises(GuardError):
        await pull(rubbish.url, site.copy)
    await pull(old.url, site.copy)
    assert site.copy.read_bytes() == version(1)


async def test_nothing_newer_is_kept_of_a_lost_copy_a_dry_run_or_another_folder(site):
    old, new = await edges(site, 0, 1)
    await pull(new.url, site.copy)
    site.copy.unlink()
    assert (await pull(old.url, site.copy)).written
    await pull(new.url, site.copy, dry_run=True)
    shutil.rmtree(site.folder)
    await site.publish(7)
    await pull(site.url, site.copy)
    await pull(old.url, site.copy)
    assert site.copy.read_bytes() == version(0)


@pytest.mark.parametrize("is_in_memory", [False, True])
async def test_a_follower_of_edges_that_disagree(site, caplog, is_in_memory):
    old, _ = await edges(site, 0, 1)
    newer = (site.folder / "index.json").read_bytes()
    reports = follow(site.url, None if is_in_memory else site.copy, interval=0.02)
    async with aclosing(reports), drained(reports) as seen:
        await until(lambda: seen)
        put(site.folder / "index.json", (old.folder / "index.json").read_bytes())
        await until(lambda: events(caplog, "older"))
        assert len(seen) == 1
        put(site.folder / "index.json", newer)
        await site.publish(version(0).replace(b"1;", b"1;x", 1))
        await until(lambda: len(seen) == 2)


@pytest.mark.parametrize("mtime", [0, 1, 4_000_000_000])
async def test_files_that_all_have_one_mtime(site, mtime):
    sizes = set()
    for number in (0, 1, 0, 1, 0):
        await site.publish(number)
        os.utime(index := site.folder / "index.json", (mtime, mtime))
        sizes.add(index.stat().st_size)
        await pull(site.url, site.copy)
        assert site.copy.read_bytes() == version(number)
    assert len(sizes) < 3  # so nginx's ETag has stayed the same


@pytest.mark.parametrize("cache", ["cache", "deaf"])
@pytest.mark.parametrize("gone", ["*.delta", "*[at]"])
async def test_a_cached_index_that_names_files_that_are_gone(site, nginx, caplog, cache, gone):
    url = f"{nginx.url}/{cache}{site.path}"
    await edges(site, 0, 1)
    await pull(url, put(site.copy, version(1)))  # only the index is cached
    for path in site.folder.glob(gone):
        path.unlink()
    await site.publish(2)
    await pull(url, copy := put(site.copy.with_name("other.csv"), version(0)))
    assert copy.read_bytes() == version(2) and not events(caplog, "deltas-unserved")


async def test_a_cached_404_of_a_file_that_has_come_since(site, nginx):
    await site.publish(b"a\n")
    (whole,) = site.folder.glob("*.zst")
    shutil.copytree(site.folder, away := site.folder.with_name("away"))
    for path in {whole, *site.folder.glob("*.delta")}:
        path.unlink()
    with pytest.raises(NetworkError, match="half uploaded"):
        await pull(url := f"{nginx.url}/cache{site.path}")
    shutil.copytree(away, site.folder, dirs_exist_ok=True)
    assert (await pull(url, site.copy)).written


@pytest.mark.parametrize("held", [None, 0, 1])
@pytest.mark.parametrize("fault", ["dead", "missing", "no index", "damaged", "behind", "undated", "refusing"])
async def test_a_mirror_stands_in(site, nginx, caplog, fault, held):
    *earlier, first, mirror = await edges(site, 0, 1, 2, 2)
    if held is not None:
        await pull(earlier[held].url, site.copy)
    url = {
        "dead": f"http://127.0.0.1:{free_port()}/top",
        "missing": f"{first.url}/none",
        "behind": earlier[1].url,
        "undated": earlier[1].url,
        "refusing": f"{nginx.url}/private{site.path}",
    }.get(fault, first.url)
    for path in first.folder.glob({"no index": "*.json", "damaged": "*[at]"}.get(fault, "none")):
        put(path, b"<html>")
    for edge in (earlier[1], mirror) if fault == "undated" else ():
        undate(edge.folder)
    report = await pull(url, site.copy, mirror=[earlier[0].url, mirror.url])
    assert site.copy.read_bytes() == version(2)
    assert report.protocol == (names.WHOLE if held is None else names.DELTA)
    assert len(events(caplog, "host-failed")) == (
        fault not in ("behind", "undated") and (fault != "damaged" or held is None)
    )


async def test_files_come_from_the_first_host_that_is_current(site, nginx):
    (mirror,) = await edges(site, 0)
    nginx.requests()
    report = await pull(site.url, site.copy, mirror=mirror.url)
    files = [path for path, _ in nginx.requests() if not path.endswith("index.json")]
    assert report.round_trips == 3 and len(files) == 1 and files[0].startswith(site.path)


async def test_a_silent_host_does_not_hold_up_the_others(site, monkeypatch, caplog):
    monkeypatch.setattr(mirrors, "_GRACE", 0.05)
    monkeypatch.setattr(mirrors, "_GRACE_WITH_NEWS", 0.05)
    await site.publish(0)
    async with listening(lambda reader, _: reader.read()) as silent:
        for is_new in (True, False):
            assert (await pull(f"http://{silent}/top", site.copy, mirror=[site.url])).written == is_new
    assert len(events(caplog, "host-failed")) == 2


async def test_a_newer_version_that_no_host_can_give_is_a_failure(site, nginx):
    old, new = await edges(site, 0, 1)
    for path in new.folder.glob("*[at]"):
        path.unlink()
    assert (await pull(new.url, site.copy, mirror=[old.url])).written
    with pytest.raises(NetworkError, match=r"no host can give the newest version: .*half uploaded"):
        await pull(new.url, site.copy, mirror=[old.url])
    private = f"{nginx.url}/private{site.path}"
    with pytest.raises(RefusedError, match=r"401.*401"):
        await pull(private, site.copy, mirror=[f"{private}/2"])
    assert site.copy.read_bytes() == version(0)


async def test_a_login_goes_to_its_own_host_alone(site, nginx):
    await site.publish(0)
    heads = []

    async def mirror(reader, _):
        heads.append(await reader.readuntil(b"\r\n\r\n"))

    async with listening(mirror) as address:
        url = nginx.url.replace("//", "//ann:s3cret@") + f"/private{site.path}?key=1"
        await pull(url, site.copy, mirror=[f"http://{address}/top"])
    assert heads and not any(b"Authorization" in head or b"key" in head for head in heads)


async def test_a_follower_goes_from_host_to_host(site, nginx):
    (mirror,) = await edges(site, 0)
    async with aclosing(follow(site.url, site.copy, mirror=[mirror.url], interval=0.02)) as reports:
        await next_report(reports)
        waiting = asyncio.ensure_future(next_report(reports))
        await site.publish(1)
        await waiting
        await site.publish(2)
        shutil.rmtree(mirror.folder)
        site.folder.rename(mirror.folder)
        nginx.requests()
        await next_report(reports)
    assert site.copy.read_bytes() == version(2) and len(fetched(nginx)) == 1


async def test_a_mirror_is_a_web_address(site):
    for server, mirror in [("127.0.0.1:1", site.url), (site.url, "127.0.0.1:1"), (site.url, "ssh://a/b")]:
        with pytest.raises(UsageError):
            await pull(server, mirror=[mirror])


async def test_the_command(site):
    old, new = await edges(site, 0, 1)
    assert command("pull", old.url, site.copy, "--mirror", old.url, "--mirror", new.url).returncode == 0
    done = command("pull", old.url, site.copy)
    assert (done.returncode, site.copy.read_bytes()) == (0, version(1)) and "older version" in done.stderr
    assert command("pull", old.url, site.copy, "--allow-older").stderr == ""
    assert site.copy.read_bytes() == version(0)
