"""Web hosts that ask for a pause, send gzip, bar the deltas, serve damage, or drip."""

import asyncio
import gzip
import hashlib
import random
from contextlib import aclosing, asynccontextmanager, suppress

import pytest

from ranksync import Limits, NetworkError, follow, pull
from ranksync.protocol import names
from tests.client.sites import SITES, fetched, version
from tests.support import Relay, drained, events, listening, next_report, put, until

pytestmark = pytest.mark.usefixtures("remembered_codes")

DATE = "Date: Sat, 01 Jan 2000 00:00:00 GMT"


@asynccontextmanager
async def scripted(site, answer):
    """A host of the folder. `answer(name, head)` gives the status and more headers. Gives its URL."""

    async def handle(reader, writer):
        with suppress(asyncio.IncompleteReadError):
            while head := (await reader.readuntil(b"\r\n\r\n")).decode():
                status, *headers = answer(name := head.split()[1].partition("?")[0][1:], head)
                body = (site.folder / name).read_bytes() if status == 200 else b""
                lines = [f"HTTP/1.1 {status} X", f"Content-Length: {len(body)}", *headers, "", ""]
                writer.write("\r\n".join(lines).encode() + body)

    async with listening(handle) as address:
        yield f"http://{address}"


async def first_retry(url, caplog, **options):
    async with aclosing(follow(url, **options)) as reports, drained(reports):
        return (await until(lambda: events(caplog, "failed")))[0]["retry_in"]


@pytest.mark.parametrize("refused", ["index.json", "0-"])
@pytest.mark.parametrize(
    ("answer", "least", "most"),
    [
        ((429, "Retry-After: 120"), 120, 120),
        ((503, "Retry-After: Sat, 01 Jan 2000 00:05:00 GMT", DATE), 300, 300),
        ((503, "Retry-After: " + 400 * "9"), 86_400, 86_400),
        ((503, "Retry-After: 0"), 5, 6.3),
        ((429, "Retry-After: soon"), 5, 6.3),
        ((429, "Retry-After: -5"), 5, 6.3),
        ((500, "Retry-After: 120"), 5, 6.3),
    ],
)
async def test_a_follower_waits_as_it_is_asked_to(site, caplog, refused, answer, least, most):
    await site.publish(0)
    async with scripted(site, lambda name, _: answer if name.startswith(refused) else (200,)) as url:
        assert least - 1 <= await first_retry(url, caplog) <= most


async def test_a_pull_sits_out_a_short_pause_only(site, skipping_clock):
    await site.publish(0)
    for pause, refusals, asked, is_done in [(3, 2, 4, True), (4, 99, 3, False), (60, 1, 1, False)]:
        times = []

        def answer(*_, pause=pause, refusals=refusals, times=times):
            times.append(skipping_clock.time())
            return (429, f"Retry-After: {pause}") if len(times) <= refusals else (200,)

        async with scripted(site, answer) as url:
            if is_done:
                assert (await pull(url)).items == SITES and times[2] - times[0] >= 2 * pause - 0.01
            else:
                with pytest.raises(NetworkError, match=f"429 X, and asks to wait {pause} s"):
                    await pull(url)
        assert len(times) == asked


async def test_a_mirror_serves_while_the_host_rests(site, caplog):
    await site.publish(0)
    asked = []
    async with (
        scripted(site, lambda name, _: asked.append(name) or (503, "Retry-After: 600")) as url,
        aclosing(follow(url, site.copy, mirror=[site.url], interval=0.02)) as reports,
    ):
        for number in range(3):
            await site.publish(number)
            await next_report(reports)
    assert (site.copy.read_bytes(), asked) == (version(2), ["index.json"])


@pytest.mark.parametrize("fault", ["no folder", "damaged", "the copy"])
async def test_an_hourly_follower_does_not_retry_within_a_minute(site, caplog, fault):
    if fault != "no folder":
        await site.publish(b"a\n\xff\n" if fault == "the copy" else 0)
    for path in site.folder.glob("*[at]") if fault == "damaged" else ():
        put(path, b"junk")
    assert 50 <= await first_retry(site.url, caplog, interval=3600) <= 75


@pytest.mark.parametrize("has_validators", [False, True])
async def test_damaged_files_are_not_fetched_at_each_retry(
    site, nginx, caplog, quick_retries, has_validators
):
    await site.publish(b"a\n")
    good, served = site.edge("good"), []
    for path in site.folder.glob("*[at]"):
        put(path, b"junk")
    async with (
        scripted(site, lambda name, _: served.append((name, 200)) or (200,)) as bare,
        aclosing(follow(site.url if has_validators else bare, site.copy, interval=0.002)) as reports,
        drained(reports) as seen,
    ):
        await until(lambda: len(events(caplog, "failed")) >= 6)
        assert (
            1 <= sum(name.endswith(".zst") and status == 200 for name, status in served + fetched(nginx)) <= 3
        )
        for path in good.folder.glob("*[at]"):
            put(site.folder / path.name, path.read_bytes())
        await until(lambda: seen)


async def test_an_etag_is_used_only_if_it_is_a_digest_of_the_index(site):
    statuses = []

    def answer(name, head):
        tag = f'"{hashlib.md5((site.folder / name).read_bytes()).hexdigest()}"'
        statuses.append(304 if f"If-None-Match: {tag}" in head else 200)
        return statuses[-1], f"ETag: {tag}"

    async with scripted(site, answer) as url:
        for number in (0, 0, 1):
            await site.publish(number)
            await pull(url, site.copy)
    assert (statuses, site.copy.read_bytes()) == ([200, 200, 304, 200, 200], version(1))


def in_gzip(site):
    for path in site.folder.glob("*[atn]"):
        put(path.with_name(f"{path.name}.gz"), gzip.compress(path.read_bytes()))


async def test_gzip_that_nobody_asked_for(site, nginx):
    url = f"{nginx.url}/gzip{site.path}"
    for number, protocol in enumerate([names.WHOLE, names.DELTA]):
        await site.publish(number)
        in_gzip(site)
        report = await pull(url, site.copy)
        assert (report.protocol, report.round_trips, site.copy.read_bytes()) == (protocol, 2, version(number))
    for packed, words in [
        (gzip.compress(b" " * 10**7), "gzip holds more"),
        (gzip.compress(b"{}")[:-3], "cut"),
    ]:
        put(site.folder / "index.json.gz", packed)
        with pytest.raises(NetworkError, match=words):
            await pull(url, site.copy)


@pytest.mark.parametrize("label", ["gzip", "zstd", "identity"])
async def test_a_wrong_label_of_encoding_is_passed_over(site, label):
    await site.publish(0)
    async with scripted(site, lambda *_: (200, f"Content-Encoding: {label}")) as url:
        assert (await pull(url)).items == SITES


async def test_a_download_that_goes_on_in_another_encoding(site, nginx):
    await site.publish(content := random.Random(0).randbytes(20_000))
    in_gzip(site)
    async with Relay(nginx.url, lambda forward, at, byte: None if forward and at > 9000 else byte) as relay:
        with pytest.raises(NetworkError, match="cut"):
            await pull(f"http://{relay.address}/gzip{site.path}", site.copy)
    await pull(site.url, site.copy)
    assert site.copy.read_bytes() == content


async def test_deltas_that_are_listed_but_not_served(site, nginx, caplog):
    for number in range(2):
        await site.publish(number)
    await pull(site.url, put(site.copy, version(0)))
    assert not events(caplog, "deltas-unserved")
    report = await pull(f"{nginx.url}/no-deltas{site.path}", put(site.copy, version(0)))
    (warning,) = events(caplog, "deltas-unserved")
    assert (report.protocol, site.copy.read_bytes()) == (names.WHOLE, version(1))
    assert "the whole file" in warning["reason"] and ".delta answers 415" in warning["reason"]


HEAD = b"HTTP/1.1 200 OK\r\n"


@pytest.mark.parametrize("limits", [Limits(work_seconds=0.1), Limits(hello_seconds=0.1)])
@pytest.mark.parametrize(
    "start", [HEAD + b"X: ", HEAD + b"\r\n", HEAD + b"Transfer-Encoding: chunked\r\n\r\n"]
)
async def test_a_host_that_drips_the_index_meets_the_deadline(no_proxy, monkeypatch, limits, start):
    monkeypatch.setattr("ranksync.wire.transport.http.SLOWEST_LINK", 3000)

    async def drip(_, writer):
        writer.write(start)
        for _ in range(1000):
            await asyncio.sleep(0.02)
            writer.write(b"1")

    async with listening(drip) as address:
        with pytest.raises(NetworkError, match=r"took more than 0\.1 s over one answer"):
            await pull(f"http://{address}/top", limits=limits)


async def test_a_slow_link_has_the_time_that_its_bytes_need(site, nginx):
    await site.publish(0)
    async with Relay(nginx.url, pace=0.0005) as relay:
        report = await pull(f"http://{relay.address}{site.path}", limits=Limits(work_seconds=0.5))
    assert report.items == SITES
