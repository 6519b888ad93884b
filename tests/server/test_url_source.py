"""A URL as the source of serve and publish."""

import asyncio
import gzip
import io
import json
import os
import time
import zipfile
from email.utils import formatdate

import pytest

from ranksync import (
    Document,
    GuardError,
    LimitError,
    Limits,
    NetworkError,
    RefusedError,
    UsageError,
    publish,
    pull,
    serve,
)
from ranksync.client.status import status
from ranksync.server.arguments import named_sources
from tests.support import ANY_PORT, command, edited, free_port, made_up, pull_until, put, table, until
from tests.web import web_host

pytestmark = pytest.mark.usefixtures("no_proxy", "remembered_codes")

ITEMS = made_up(50)
OLD, NEW = table(ITEMS), table(edited(ITEMS))
PAGE = b"<!DOCTYPE html>\n<html>\n" + b"<p>Try again later</p>\n" * 60 + b"</html>\n"
OFTEN = {"interval": 0.02}


@pytest.fixture
def host():
    with web_host(OLD, ETag='"one"') as host:
        yield host


def change(host, body, **headers):
    host.body, host.headers = body, {"ETag": f'"{len(host.requests)}"', **headers}


def served(server, condition=bool):
    return pull_until(condition, server.address, Document(), exact=True)


def zipped(name, content):
    with zipfile.ZipFile(out := io.BytesIO(), "w") as archive:
        archive.writestr(name, content)
    return out.getvalue()


async def test_it_is_asked_on_condition_and_each_change_is_served(host):
    async with serve(f"{host.url}/lists/top.csv", ANY_PORT, **OFTEN) as server:
        assert (await pull(f"{server.address}/top")).items == ITEMS
        await until(lambda: len(host.requests) > 3)
        assert {request.status for request in host.requests[1:]} == {304}
        change(host, NEW)
        assert (await served(server, lambda report: report.data == NEW)).stale is None


async def test_a_real_host_that_redirects_and_compresses(nginx, tmp_path):
    os.utime(source := put(tmp_path / "top.csv", OLD), (1e9, 1e9))
    put(tmp_path / "packed.csv.gz", gzip.compress(NEW))
    sources = {
        "moved": f"{nginx.url}/moved/{tmp_path.name}/top.csv",
        "encoded": f"{nginx.url}/gzip/{tmp_path.name}/packed.csv",
        "private": f"{nginx.url.replace('//', '//ann:s3cret@')}/private/{tmp_path.name}/packed.csv.gz",
    }
    async with serve(sources, ANY_PORT, **OFTEN) as server:
        copies = [await pull(f"{server.address}/{name}", Document(), exact=True) for name in sources]
        assert [report.data for report in copies] == [OLD, NEW, NEW]
        await until(lambda: (f"/{tmp_path.name}/top.csv", 304) in nginx.requests())
        for version in (NEW, NEW.replace(b"rank", b"RANK")):  # as a rule within one second, and of one size
            put(source, version)
            await pull_until(
                lambda it, new=version: it.data == new, f"{server.address}/moved", Document(), exact=True
            )


async def test_https_trusts_the_authorities_that_the_environment_names(nginx, tmp_path, monkeypatch):
    url = f"{nginx.secure_url}/{tmp_path.name}/{put(tmp_path / 'top.csv', OLD).name}"
    with pytest.raises(RefusedError, match="not trusted"):
        await publish(url, tmp_path / "site")
    monkeypatch.setenv("SSL_CERT_FILE", str(nginx.tls.ca))
    assert await publish(url, tmp_path / "site")


async def test_a_proxy_is_asked_for_the_whole_url(host, monkeypatch):
    monkeypatch.setenv("http_proxy", host.url)
    async with serve(url := f"http://127.0.0.1:{free_port()}/top.csv", ANY_PORT):
        assert host.requests[0].path == url


@pytest.mark.parametrize(
    ("path", "body", "headers", "file"),
    [
        ("top-1m.csv.zip", zipped("top-1m.csv", OLD), {}, "top-1m.csv.zip"),
        ("download/1000", zipped("top-1m.csv", OLD), {}, "top.csv"),
        ("download/1000", gzip.compress(OLD), {}, "top.csv"),
        ("export.php?id=1", OLD, {}, "top.csv"),
        ("", OLD.replace(b",", b";"), {"Content-Type": "text/csv; charset=utf-8"}, "top.csv"),
        (
            "x",
            OLD.replace(b",", b"\t"),
            {"Content-Disposition": 'attachment; filename="../a.tsv"'},
            "top.tsv",
        ),
        ("api", json.dumps([item.decode() for item in ITEMS]).encode(), {}, "top.json"),
        ("list", b"\n".join(ITEMS), {}, "top.txt"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
async def test_the_format_comes_from_the_name_the_headers_or_the_content(tmp_path, path, body, headers, file):
    with web_host(body, **headers) as host:
        async with serve({"top": f"{host.url}/{path}"}, ANY_PORT) as server:
            assert (await pull(server.address)).items == ITEMS
            assert (await pull(server.address, tmp_path, all=True)).items == [file.encode()]


FAULTS = {
    "status": ({"status": 500}, "answers 500 Internal Server Error"),
    "no content": ({"status": 204, "body": b""}, "answers 204"),
    "cut": ({"body": NEW, "cut": 20}, "the download failed"),
    "page": ({"body": PAGE}, "is now a web page"),
    "shrink": ({"body": table(ITEMS[:5])}, "has 5 items"),
    "empty": ({"body": b""}, "has 0 items"),
    "malformed": ({"body": NEW + b'51,"open\n'}, "quote"),
    "long": ({"body": table(made_up(101))}, "limit"),
    "brotli": ({"body": NEW, "headers": {"Content-Encoding": "br"}}, "the download failed"),
}


@pytest.mark.parametrize("fault", FAULTS)
async def test_the_last_good_version_stays_in_service_as_stale(host, fault):
    settings, reason = FAULTS[fault]
    async with serve(f"{host.url}/top.csv", ANY_PORT, limits=Limits(items=100), **OFTEN) as server:
        good = dict(vars(host))
        vars(host).update({"headers": {"ETag": '"two"'}} | settings)
        report = await served(server, lambda report: report.stale)
        asked = len(host.requests)
        await until(lambda: len(host.requests) > asked + 2)
        assert (report.data, reason in report.stale, (await served(server)).stale) == (
            OLD,
            True,
            report.stale,
        )
        vars(host).update(good)
        assert (await served(server, lambda report: not report.stale)).data == OLD


async def test_allow_shrink_lifts_the_guard(host):
    async with serve(f"{host.url}/top.csv", ANY_PORT, allow_shrink=True, **OFTEN) as server:
        change(host, table(ITEMS[:5]))
        assert (await served(server, lambda report: len(report.items) == 5)).stale is None


async def test_a_short_list_is_not_replaced_by_a_page_either():
    with web_host(b"ann\nbob\n") as host:
        async with serve(f"{host.url}/top.txt", ANY_PORT, **OFTEN) as server:
            host.body = PAGE
            assert (await served(server, lambda report: report.stale)).items == [b"ann", b"bob"]


@pytest.mark.parametrize(
    ("settings", "error"),
    [({"status": 404}, NetworkError), ({"status": 403}, RefusedError), ({"body": PAGE}, GuardError)],
)
async def test_a_failure_at_the_start_is_an_error(host, settings, error):
    vars(host).update(settings)
    with pytest.raises(error, match=f"{host.url}/top.csv: "):
        async with serve(f"{host.url}/top.csv", ANY_PORT):
            pass


async def test_a_body_over_the_limit_is_not_downloaded(host, tmp_path):
    host.headers["Content-Length"] = 1 << 40
    with pytest.raises(LimitError):
        await publish(f"{host.url}/top.csv", tmp_path)


async def test_retry_after_is_honoured_even_by_a_reload(host):
    async with serve(f"{host.url}/top.csv", ANY_PORT, **OFTEN) as server:
        host.headers, host.status = {"Retry-After": "3600"}, 429
        await served(server, lambda report: report.stale)
        asked = len(host.requests)
        await server.reload()
        await asyncio.sleep(0.3)
        assert len(host.requests) == asked


async def test_the_age_counts_from_last_modified(host):
    host.headers["Last-Modified"] = formatdate(time.time() - 7200, usegmt=True)
    async with serve(f"{host.url}/top.csv", ANY_PORT, max_age="1h") as server:
        assert "has not changed for over 1h" in (await served(server)).stale


@pytest.mark.parametrize("fault", ["status", "redirect", "cut"])
async def test_no_credential_reaches_a_log_a_client_or_a_folder(host, tmp_path, caplog, fault):
    url, site = f"http://ann:s3cret@{host.address}/top.csv?key=s3cret", tmp_path / "site"
    publishing = asyncio.create_task(publish(url, site, watch=True, **OFTEN))
    async with serve(url, ANY_PORT, state=tmp_path / "state", **OFTEN) as server:
        await until((site / "index.json").exists)
        assert host.requests[0].headers["Authorization"] == "Basic YW5uOnMzY3JldA=="
        if fault == "redirect":
            host.redirects["/top.csv?key=s3cret"] = f"http://bob:s3cret@127.0.0.1:{free_port()}/x?key=s3cret"
        else:
            vars(host).update(
                {"status": 500, "phrase": "s3cret"} if fault == "status" else {"cut": 5, "headers": {}}
            )
        report = await served(server, lambda report: report.stale)
        await until(lambda: b"stale" in (site / "index.json").read_bytes())
        told = f"{report.stale} {await status(server.address)} {(site / 'index.json').read_text()}"
    publishing.cancel()
    await asyncio.wait([publishing])
    assert "127.0.0.1" not in told
    assert "s3cret" not in f"{told} {caplog.text} {list(tmp_path.rglob('*'))}"


@pytest.mark.parametrize(
    "url", ["http://ann:s3cret@/x", "http://ann:s3/cret@host/x", "ftp://ann:s3cret@host/x"]
)
def test_a_malformed_url_is_not_repeated(url):
    with pytest.raises(UsageError) as caught:
        named_sources([url])
    assert "s3" not in str(caught.value)


def test_names():
    urls = ["https://a.example/l/top-1m.csv.zip?k=v", "https://b.example", "x=http://c.example/a%20b.txt"]
    assert list(named_sources(urls)) == ["top-1m", "b.example", "x"]


def test_publish_guards_a_download_against_the_folder(host, tmp_path):
    arguments = "publish", f"{host.url}/top.csv", tmp_path
    assert command(*arguments).returncode == 0
    index = (tmp_path / "index.json").read_bytes()
    host.body = table(ITEMS[:5])
    refused = command(*arguments)
    assert (refused.returncode, (tmp_path / "index.json").read_bytes()) == (6, index)
    assert refused.stderr.endswith("so the folder is kept; --allow-shrink accepts it\n")
    assert command(*arguments, "--allow-shrink").stdout.startswith("published")
