"""A released client against a forced command of the working tree. The first release has no ssh."""

from pathlib import Path

import pytest

from tests.hosts import run_sshd
from tests.release.peers import Peer, PeerError, with_second_release
from tests.release.tables import put


@with_second_release
def test_a_forced_command_serves_each_file_by_its_path(released: Peer, tmp_path: Path) -> None:
    first, second, other = (put(tmp_path / f"{name}.txt", name.encode()) for name in ("a", "b 'c'", "d"))
    with run_sshd(tmp_path) as ssh:
        options = ssh.forced("reader", first, second)
        for source in (first, second):
            assert released("pull", f"{ssh.url}{source}", None, **options).items == [source.read_bytes()]
        with pytest.raises(PeerError, match="does not serve") as caught:
            released("pull", f"{ssh.url}{other}", None, **options)
    assert (caught.value.kind, caught.value.permanent) == ("RefusedError", True)
