"""Golden digests and hellos, as a listener on loopback hears them. These need no git history.

The literals are those of the release. A copy is recognised by its digest, so they may never change.
"""

import select
import socket
from pathlib import Path

import msgpack
import pytest

from tests.release.files import FILES
from tests.release.peers import DEADLINE, Peer, PeerError
from tests.release.samples import lines

CHUNK = 16_384
"""The digest takes the strings so many at a time, and frames each lot by whether it holds a line feed."""


def numbered(count: int, line_feed_at: int | None = None) -> list[bytes]:
    return [b"item%c%d" % (10 if number == line_feed_at else 32, number) for number in range(count)]


def long_table() -> bytes:
    """Three chunks of rows, with tied ranks, and a line feed in one value of the second chunk."""
    notes = {20_000: b'"two\nlines"'}
    rows = (b"%d,p%d,%b\n" % (row // 2 + 1, row, notes.get(row, b"ok")) for row in range(2 * CHUNK + 5))
    return b"rank,player,note\n" + b"".join(rows)


LISTS = {
    "empty": lambda: [],
    "one empty item": lambda: [b""],
    "a few": lambda: [b"ann", b"", b"\xff\x00", b"ann"],
    "a line feed": lambda: [b"ann\nbob"],
    "no line feed": lambda: [b"ann", b"bob"],
    "one chunk": lambda: numbered(CHUNK),
    "one item more": lambda: numbered(CHUNK + 1),
    "several chunks": lambda: numbered(3 * CHUNK + 7),
    "a line feed ends the first chunk": lambda: numbered(2 * CHUNK + 7, CHUNK - 1),
    "a line feed starts the second chunk": lambda: numbered(2 * CHUNK + 7, CHUNK),
}
MORE_FILES = {
    "long.csv": long_table,
    "damaged.jsonl": lambda: b'{"name": "ann"}\n{"name": "cut o',
    # The usual row is the commonest among the first 1,000, and the first of those that tie.
    "two_templates.jsonl": lambda: lines(
        [b'{"name": "p%d"}' % number for number in range(500)]
        + [b'{"name": "q%d", "score": 1}' % number for number in range(501)]
    ),
}

DIGESTS = {
    "empty": "78647d553e37b337937168bc6f26b7d6",
    "one empty item": "2c1fb53d4fd077aedb529f0fed954c51",
    "a few": "a7664bdd6706ed2886e53b725e27535d",
    "a line feed": "631b5a86c1d356ee908d0377b49af40a",
    "no line feed": "d402443669b480ded60fbdaaec5441d9",
    "one chunk": "40618ecbd7b6156b0b5906be4275d9e3",
    "one item more": "b3390115c12aa0823f5641737948b0fc",
    "several chunks": "a27de447bd0d131e87eda4e30ce45526",
    "a line feed ends the first chunk": "7d8b22b302df3d52470c4903bb947484",
    "a line feed starts the second chunk": "0a906f10795410887106f76872f0e926",
    "plain.txt": "698de61898db7b9b85b887ff87ecf925",
    "ranks.csv": "3d8f1e56fab8e8af767023f036e75f7a",
    "narrow.csv": "8193394f66170d82c6dcfefbb9d850d7",
    "quoted.csv": "a77c233b63740f9bc5c8791c29baa062",
    "ragged.csv": "3d69c78c0a9f7a9b2427a55762974e0e",
    "short_rows.csv": "b8ae669e16f41008c00dd12f6b3c2f94",
    "widest_ranks.csv": "28a40e117cf0bfed1b2f1b1e274eb861",
    "too_wide_ranks.csv": "c88c3c7f2825301ef9f87a23edd54c37",
    "ranks.tsv": "97a19d2a193a044dcaf7e8ca074e18c4",
    "strings.json": "0bba878cc05f10bcff13f31b01ca37b3",
    "numbers.json": "94e99c32d02519b05355f438879114fe",
    "escaped.json": "6d792903822c0a0643b76e545538ffc1",
    "wrapped.json": "770a1e124a087736276c364f587b2396",
    "rows.jsonl": "343f848f025422c485bf32a8da7a9315",
    "two_templates.jsonl": "8ebe14d3e3f87f3f084b7fc3623ac524",
    "list.m3u": "60911813a227d75c771da7906d650d97",
    "long.csv": "1eb78f220df320d1c4658f994efd1cbd",
    "damaged.jsonl": "5630bd1a22ada59af5226f10dbafa691",
}


def first_message(client: Peer, copy: object, name: str = "", **options: object) -> bytes:
    """The magic byte and the first frame that the client sends. The frame is under 64 bytes long."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        client.ask("pull", f"127.0.0.1:{listener.getsockname()[1]}{name}", copy, **options)
        ready = select.select([listener, client], [], [], DEADLINE)[0]
        assert listener in ready, client.answer()
        connection, _ = listener.accept()
        connection.settimeout(DEADLINE)
        with connection, connection.makefile("rb") as stream:
            start = stream.read(2)
            message = start + stream.read(start[1] // 2)
    with pytest.raises(PeerError, match="NetworkError"):
        client.answer()
    return message


def copy_called(name: str, folder: Path) -> list[bytes] | Path:
    if name in LISTS:
        return LISTS[name]()
    (folder / name).write_bytes(FILES[name] if name in FILES else MORE_FILES[name]())
    return folder / name


@pytest.mark.parametrize("name", [*LISTS, *FILES, *MORE_FILES])
def test_golden_digests(today: Peer, tmp_path: Path, name: str) -> None:
    _version, _length, digest, *_ = msgpack.unpackb(first_message(today, copy_called(name, tmp_path))[2:])
    assert digest.hex() == DIGESTS[name]


def test_the_fields_of_the_hello(today: Peer, tmp_path: Path) -> None:
    options = {"low_feedback": True, "order_only": True, "protocol": "block", "limits": {"timeout": 1234}}
    message = first_message(today, copy_called("ranks.tsv", tmp_path), "/top", **options)
    version, length, digest, name, kind, shape, flags, protocol, timeout = msgpack.unpackb(message[2:])[:9]
    assert message[:1] == b"\xc1"
    assert (version, length, digest.hex(), name) == (1, 3, DIGESTS["ranks.tsv"], "top")
    # Flags above the four of the release may be added, since a released server ignores them.
    assert (kind, shape, flags & 15, protocol, timeout) == (2, 44, 6, 3, 1_234_000)
