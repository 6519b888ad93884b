"""A strategy that is added to the list, with a number beyond the eight that the opening has room for."""

import zlib

import pytest

from ranksync import ProtocolError, pull, serve
from ranksync.client.sync_options import SyncOptions
from ranksync.model.document import Document
from ranksync.protocol import names, session
from ranksync.protocol.strategies import STRATEGIES
from ranksync.protocol.strategies.base import Outcome, Reply, Strategy
from ranksync.wire.bits import BitWriter
from ranksync.wire.frames import Frame
from ranksync.wire.hello import FURTHER_STRATEGIES_SHIFT, Flag, Hello, decode_hello, encode_hello
from ranksync.wire.peer import Peer
from tests.support import ANY_PORT, made_up

ITEMS = made_up(50)


class Deflated(Strategy):
    number = session.own_peer().strategies

    def propose(self, new, old, rival, peer):
        (message := BitWriter()).raw(zlib.compress(new.data))
        return Reply(self, message, "deflated", is_decisive=True)

    def write_opening(self, out, side):
        pass

    def read_opening(self, message, side):
        pass

    def receive(self, link, side, opening):
        message = yield from link.listen()
        data = zlib.decompress(message.raw(message.remaining // 8))
        return Outcome(side.document, Document(side.document.format, data), "deflated")


@pytest.fixture
def added(monkeypatch):
    monkeypatch.setattr(session, "STRATEGIES", [Deflated(), *STRATEGIES])


async def test_it_takes_one_entry_in_the_list(added):
    async with serve({"top": ITEMS}, ANY_PORT) as server:
        report = await pull(server.address)
        assert (await pull(server.address, ITEMS)).protocol == names.UNCHANGED
    assert (report.protocol, report.items, report.round_trips) == ("deflated", ITEMS, 1)


async def test_a_client_that_does_not_count_it_is_not_sent_it(added, monkeypatch):
    hello, one = SyncOptions.hello, 1 << FURTHER_STRATEGIES_SHIFT
    monkeypatch.setattr(
        SyncOptions, "hello", lambda *given: hello(*given)._replace(flags=hello(*given).flags - one)
    )
    async with serve({"top": ITEMS}, ANY_PORT) as server:
        report = await pull(server.address)
    assert (report.protocol, report.items) == (names.WHOLE, ITEMS)


@pytest.mark.parametrize("strategies", [8, 9, 10, 39])
def test_the_count_is_checked_with_the_hello(strategies):
    frame = encode_hello(Hello(1, bytes(16), flags=Peer(strategies).flags | int(Flag.EXTENDED)))
    assert Peer.of(decode_hello(frame)) == Peer(strategies)
    for bit in range(8):
        damaged = bytearray(frame.payload)
        damaged[-4] ^= 1 << bit
        with pytest.raises(ProtocolError, match="damaged"):
            decode_hello(Frame(bytes(damaged), control=True))
