"""The strategies that no release has yet: their stored messages, and an end that has no C loops."""

from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import pytest

from ranksync.protocol.session import own_peer
from ranksync.store.published import editions_for
from tests import unlike
from tests.release.later_messages import FOLDER, MESSAGES, StoredMessage, wordy
from tests.release.peers import TODAY, Peer
from tests.release.tables import put


@pytest.mark.parametrize("message", MESSAGES, ids=str)
def test_a_stored_message_is_read(message: StoredMessage) -> None:
    if message.edition not in editions_for(own_peer()):
        pytest.skip("the C loops are not built")
    assert message.is_given_by((FOLDER / str(message)).read_bytes())


@pytest.fixture(scope="module")
def without_loops() -> Iterator[Peer]:
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("RANKSYNC_NO_SPEEDUPS", "1")
        peer = Peer(TODAY)
    with closing(peer):
        yield peer


@pytest.mark.parametrize("plain_end", ["server", "client"])
@pytest.mark.parametrize("name", ["top.csv", "top.xml"])
def test_one_end_has_no_c_loops(
    today: Peer, without_loops: Peer, tmp_path: Path, name: str, plain_end: str
) -> None:
    server, client = (without_loops, today) if plain_end == "server" else (today, without_loops)
    old, new = (wordy(0), wordy(1)) if name == "top.csv" else unlike.pair(unlike.feed)
    without_loops.reset()
    address = server("serve", {"top": (source := put(tmp_path / name, old))})
    first = client("pull", address, copy := tmp_path / "copy", exact=True)
    assert (first.protocol, copy.read_bytes()) == ("whole", old)
    put(tmp_path / "draft", new).replace(source)
    server("event", "loaded")
    for held, protocol in ((old, "delta"), (old + b"\n", "reconcile")):
        report = client("pull", address, put(copy, held), exact=True)
        assert (report.protocol, copy.read_bytes()) == (protocol, new)
        assert report.forward_bytes < first.forward_bytes / 2
