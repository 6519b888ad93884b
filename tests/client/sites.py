"""Versions of a table, and a folder on a real nginx to publish them in."""

import re
import shutil
from types import SimpleNamespace

import pytest
import trustme

from ranksync import Tls, publish
from tests.hosts import run_nginx
from tests.support import made_up, put

SITES = made_up(100)


def version(number):
    rows = (
        b"%d;%b;%d\r\n" % (rank, site, 9000 - 7 * rank + (rank == 9) * number)
        for rank, site in enumerate(SITES, 1)
    )
    return b"rank;site;score\r\n" + b"".join(rows)


@pytest.fixture(scope="module")
def nginx(tmp_path_factory):
    folder, authority = tmp_path_factory.mktemp("nginx"), trustme.CA()
    certificate = put(
        folder / "host.pem", authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.bytes()
    )
    with run_nginx(folder, folder.parent, certificate) as host:
        host.tls = Tls(ca=put(folder / "ca.pem", authority.cert_pem.bytes()))
        yield host


@pytest.fixture
def no_proxy(monkeypatch):
    for name in ("http_proxy", "https_proxy", "all_proxy", "no_proxy"):
        monkeypatch.delenv(name, raising=False)
        monkeypatch.delenv(name.upper(), raising=False)


@pytest.fixture
def site(nginx, no_proxy, tmp_path):
    """`await site.publish(n)` publishes a version at `site.url`."""

    class Site:
        folder, path, copy = tmp_path / "site", f"/{tmp_path.name}/site", tmp_path / "copy.csv"
        url = nginx.url + path

        def edge(self, name):
            """A copy of the folder as it is now, at an address of its own."""
            folder = shutil.copytree(self.folder, tmp_path / name)
            return SimpleNamespace(folder=folder, url=f"{nginx.url}/{tmp_path.name}/{name}")

        async def publish(self, content, **options):
            content = version(content) if isinstance(content, int) else content
            return await publish(put(tmp_path / "top.csv", content), self.folder, **options)

    nginx.requests()
    return Site()


def fetched(nginx):
    """Each file but the index, with ID for a version."""
    files = [(path.rpartition("/")[2], status) for path, status in nginx.requests()]
    return [(re.sub("[0-9a-f]{16}", "ID", name), status) for name, status in files if name != "index.json"]
