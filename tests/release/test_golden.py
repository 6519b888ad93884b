"""What the second release stored is read and continued, and that release reads what is added to it."""

import json
import shutil
import threading
from collections.abc import Iterator
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

from tests.release.golden_sources import FOLDERS, GOLDEN, STATE, VIEWS, state_list, state_source
from tests.release.make_golden import keep_state
from tests.release.peers import Peer, missed, with_second_release
from tests.release.tables import put


@pytest.fixture
def url(tmp_path: Path) -> Iterator[str]:
    """That of the folder `site`, on a web host on loopback."""
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as host:
        threading.Thread(target=host.serve_forever, args=[0.01]).start()
        yield f"http://127.0.0.1:{host.server_port}/site"
        host.shutdown()


def read_folder(reader: Peer, url: str, folder: Path, name: str, current: int) -> None:
    """From each earlier version and from none. The files to fall back on are removed first."""
    site, content = folder / "site", FOLDERS[name].content
    if "0" in json.loads((site / "index.json").read_bytes())["deltas"]:
        for whole in site.glob("*.zst"):
            whole.unlink()
    for version in [None, *range(current)]:
        copy = folder / f"copy-{version}"
        if version is not None:
            copy.write_bytes(content(version))
        assert reader("pull", url, copy, exact=True).protocol == ("whole" if version is None else "delta")
        assert copy.read_bytes() == content(current)


@pytest.mark.parametrize("name", FOLDERS)
def test_a_published_folder_is_read(today: Peer, url: str, tmp_path: Path, name: str) -> None:
    shutil.copytree(GOLDEN / name, tmp_path / "site")
    read_folder(today, url, tmp_path, name, 1)


@with_second_release
@pytest.mark.parametrize("name", FOLDERS)
def test_a_published_folder_is_continued(
    today: Peer, released: Peer, url: str, tmp_path: Path, name: str
) -> None:
    source, content, paths = FOLDERS[name]
    site = shutil.copytree(GOLDEN / name, tmp_path / "site")
    assert not today("publish", put(tmp_path / source, content(1)), site), "the index would be another"
    assert today("publish", put(tmp_path / source, content(2)), site)
    read_folder(released, url, tmp_path, name, 2)
    assert not missed(paths, released("probe", "paths"))


@with_second_release
def test_the_release_continues_a_folder_with_later_editions(
    today: Peer, released: Peer, url: str, tmp_path: Path
) -> None:
    site, copy = tmp_path / "site", tmp_path / "copy"
    for version, publisher in enumerate([today, today, released, today]):
        source = put(tmp_path / "top.json", FOLDERS["json"].content(version))
        assert publisher("publish", source, site)
        index = (site / "index.json").read_bytes()
        assert not today("publish", source, site) and not released("publish", source, site)
        assert (site / "index.json").read_bytes() == index
        for reader in (today, released) if version else ():
            report = reader("pull", url, put(copy, FOLDERS["json"].content(0)), exact=True)
            assert (report.protocol, copy.read_bytes()) == ("delta", source.read_bytes())
    assert b'"shorter"' in index


def serve_deltas(server: Peer, folder: Path, asked: dict[int, list[str]], current: int) -> None:
    """To a copy of each view that the state should hold: those that were asked for, and the spares."""
    sources = {"top": put(folder / "top.csv", state_source(current)), "list": state_list(current)}
    address = server("serve", sources, state=folder / "state")
    for version, views in asked.items():
        for view in sorted({*views, "cleaned", "exact"}):
            content, options = VIEWS[view]
            copy = put(folder / "copy.csv", content(version))
            assert server("pull", f"{address}/top", copy, **options).protocol == "delta", (view, version)
            assert copy.read_bytes() == content(current)
        report = server("pull", f"{address}/list", state_list(version))
        assert (report.protocol, report.items) == ("delta", state_list(current))


def test_a_state_is_read(today: Peer, tmp_path: Path) -> None:
    shutil.copytree(GOLDEN / "state", tmp_path / "state")
    serve_deltas(today, tmp_path, dict(enumerate(STATE)), 3)


@with_second_release
def test_a_state_is_continued(today: Peer, released: Peer, tmp_path: Path) -> None:
    shutil.copytree(GOLDEN / "state", tmp_path / "state")
    later = {3: list(VIEWS), 4: []}
    for version, views in later.items():
        keep_state(today, tmp_path, version, views)
    serve_deltas(released, tmp_path, {0: STATE[0]} | later, 5)
