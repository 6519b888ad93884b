"""A server whose source is another server."""

import asyncio
import json
import os
import time
from contextlib import aclosing

import pytest
import trustme

from ranksync import (
    Document,
    NetworkError,
    RefusedError,
    Scores,
    Tls,
    UsageError,
    follow,
    publish,
    pull,
    serve,
)
from ranksync.client.status import status
from ranksync.protocol import names
from ranksync.server.arguments import named_sources
from tests.support import (
    ANY_PORT,
    Relay,
    edited,
    free_port,
    made_up,
    next_report,
    pull_until,
    put,
    table,
    until,
)

pytestmark = pytest.mark.usefixtures("remembered_codes", "quick_retries")

ITEMS = made_up(300)
OLD, NEW = (b"\xef\xbb\xbf" + table(each).replace(b"\n", b"\r\n") for each in (ITEMS, edited(ITEMS)))
ONE_OR_ALL = pytest.mark.parametrize("path", ["/top", ""], ids=["one", "all"])


def relay_of(server, path="/top", **options):
    return serve(f"ranksync://{getattr(server, 'address', server)}{path}", ANY_PORT, **options)


@ONE_OR_ALL
async def test_bytes_and_deltas_pass_through_two_relays(tmp_path, path):
    source = put(tmp_path / "board.csv", OLD)
    async with (
        serve({"top": source}, ANY_PORT, column="score") as origin,
        Relay(origin.address) as link,
        relay_of(link, path) as first,
        relay_of(first, path) as second,
        aclosing(follow(f"{second.address}/top", Document(), exact=True)) as reports,
    ):
        assert (await next_report(reports)).data == OLD
        assert (await pull(second.address)).items[0] == b"999"
        assert (await pull(second.address, tmp_path / "mirror", all=True)).items == [b"board.csv"]
        before = len(link.forward)
        put(source, NEW)
        report = await next_report(reports)
        assert (report.data, report.protocol, link.connections) == (NEW, names.DELTA, 1)
        assert len(link.forward) - before < 250


@ONE_OR_ALL
async def test_staleness_and_age_travel_through(tmp_path, path):
    os.utime(source := put(tmp_path / "top.csv", OLD), (time.time() - 7200,) * 2)
    async with (
        serve(source, ANY_PORT) as origin,
        relay_of(origin, path) as first,
        relay_of(first, path) as last,
    ):
        assert "over 1h" in (await pull(last.address, max_age="1h")).stale
        assert (await pull(last.address, max_age="3h")).stale is None
        source.unlink()
        report = await pull_until(lambda report: report.stale, last.address)
        assert (report.stale, report.items) == ((await pull(origin.address)).stale, ITEMS)
        assert not (await status(last.address))[0].readable
        put(source, OLD)
        await pull_until(lambda report: not report.stale, last.address)


@ONE_OR_ALL
async def test_it_is_stale_while_the_upstream_is_down(path):
    address = f"127.0.0.1:{free_port()}"
    async with serve({"top": ITEMS}, address):
        relay = await (serving := relay_of(address, path)).__aenter__()
    try:
        for version in (ITEMS, edited(ITEMS)):
            report = await pull_until(lambda report: report.stale, relay.address)
            assert "its upstream cannot be reached" in report.stale and address not in report.stale
            async with serve({"top": version}, address):
                assert (await pull_until(lambda report: not report.stale, relay.address)).items == version
    finally:
        await serving.__aexit__(None, None, None)


async def test_all_rankings_come_and_go_over_one_connection():
    sources = {"list": ITEMS, "scores": Scores({"ann": 1.5, "bob": 2}), "unfit": ["two\nlines"]}
    async with serve(sources, ANY_PORT) as origin, Relay(origin.address) as link, relay_of(link, "") as relay:
        assert (await pull(f"{relay.address}/list")).items == ITEMS
        assert (await pull(f"{relay.address}/scores", Scores())).scores == {b"bob": 2, b"ann": 1.5}
        with pytest.raises(RefusedError, match="cannot be read"):
            await pull(f"{relay.address}/unfit")
        await origin.remove("list")
        await origin.add("late", ["x"])
        await pull_until(bool, f"{relay.address}/late")
        assert sorted(each.name for each in await status(relay.address)) == ["late", "scores", "unfit"]
        assert link.connections == 1


async def test_a_given_name_goes_to_the_only_ranking():
    async with serve({"top": ITEMS}, ANY_PORT) as origin:
        async with serve({"mine": f"ranksync://{origin.address}"}, ANY_PORT) as relay:
            assert (await pull(f"ranksync://{relay.address}/mine")).items == ITEMS
        await origin.add("other", ["x"])
        async with serve({"mine": f"ranksync://{origin.address}"}, ANY_PORT) as relay:
            assert sorted(each.name for each in await status(relay.address)) == ["other", "top"]


@ONE_OR_ALL
async def test_credentials(tmp_path, path):
    authority = trustme.CA()
    pem = put(tmp_path / "host.pem", authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.bytes())
    ca, token = put(tmp_path / "ca.pem", authority.cert_pem.bytes()), put(tmp_path / "token", b"theirs")
    async with serve({"top": ITEMS}, ANY_PORT, token="theirs", tls=Tls(cert=pem)) as origin:
        for query, own in ((f"?tls_ca={ca}", "theirs"), (f"?tls_ca={ca}&token_file={token}", "ours")):
            async with relay_of(origin, path + query, token=own) as relay:
                assert (await pull(relay.address, token=own)).items == ITEMS
        with pytest.raises(RefusedError, match="the token is wrong"):
            async with relay_of(origin, f"{path}?tls_ca={ca}", token="ours"):
                pass


@ONE_OR_ALL
async def test_no_upstream_at_the_start_is_an_error(path):
    with pytest.raises(NetworkError, match=r"cannot read ranksync://.*connection refused"):
        async with relay_of(f"127.0.0.1:{free_port()}", path):
            pass


@pytest.mark.parametrize(
    "url", ["ranksync://s3cret@host/top", "ranksync://host?token=s3cret", "ranksync://h?tls=no"]
)
def test_a_malformed_url_is_not_repeated(url):
    with pytest.raises(UsageError) as caught:
        named_sources([url])
    assert "s3cret" not in str(caught.value)


async def test_publish_relays_the_staleness_too(tmp_path):
    source, index = put(tmp_path / "top.csv", OLD), tmp_path / "site" / "index.json"
    async with serve(source, ANY_PORT) as origin:
        url = f"ranksync://{origin.address}"
        assert await publish(url, index.parent)
        assert json.loads(index.read_text())["size"] == len(OLD)
        publishing = asyncio.create_task(publish(url, index.parent, watch=True))
        source.unlink()
        await until(lambda: "No such file" in index.read_text())
        put(source, OLD)
        await until(lambda: "stale" not in index.read_text())
        publishing.cancel()
        await asyncio.wait([publishing])
