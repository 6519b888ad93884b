import pytest

from ranksync.errors import ProtocolError
from ranksync.wire.link import Abandoned
from ranksync.wire.memory import run
from ranksync.wire.meter import Meter


def test_messages_that_go_the_same_way_share_a_frame_and_are_metered_apart():
    def transmitter(link):
        with link.unmetered():
            link.speak().uint(1, 4)
        link.speak().uint(2, 3)
        link.speak().uint(3, 5)
        echo = (yield from link.listen()).uint(2)
        link.speak().uint(echo, 9)

    def receiver(link):
        with link.unmetered():
            heard = [(yield from link.listen()).uint(4)]
        for bits in (3, 5):
            heard.append((yield from link.listen()).uint(bits))
        link.speak().uint(heard[-1], 2)
        return [*heard, (yield from link.listen()).uint(9)]

    heard, meter = run(transmitter, receiver)
    assert heard == [1, 2, 3, 3]
    assert meter == Meter(forward_bytes=6, feedback_bytes=2, forward_bits=17, feedback_bits=2, round_trips=2)


def test_abandoning_drops_what_was_written_and_reaches_the_peer():
    def transmitter(link):
        link.speak().uint(1, 8)
        with pytest.raises(Abandoned):
            yield from link.listen()
        link.speak().uint(7, 8)

    def receiver(link):
        yield from link.listen()
        yield from link.abandon()
        return (yield from link.listen()).uint(8)

    assert run(transmitter, receiver)[0] == 7


def test_two_listeners_are_an_error_and_not_a_hang():
    with pytest.raises(ProtocolError, match="waits"):
        run(lambda link: link.listen(), lambda link: link.listen())
