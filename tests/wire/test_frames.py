"""Frames, and the decoder that finds them in a stream of bytes."""

from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ranksync.errors import LimitError, ProtocolError
from ranksync.wire.frames import ABANDON, Decoder, Frame
from ranksync.wire.wire_constants import MAGIC

seeded = settings(derandomize=True, deadline=None, max_examples=300)


def on_wire(frame):
    return frame.header() + frame.payload


def decoder():
    return Decoder(data_limit=1000, control_limit=100)


@pytest.mark.parametrize("step", [1, 7, 10_000])
def test_frames_come_out_however_the_bytes_are_cut(step):
    frames = [Frame(b""), ABANDON, Frame(b"x" * 63), Frame(b"y" * 64, control=True), Frame(b"z" * 1000)]
    data, reader = MAGIC + b"".join(map(on_wire, frames)), decoder()
    assert [each for at in range(0, len(data), step) for each in reader.feed(data[at : at + step])] == frames


@pytest.mark.parametrize(
    ("data", "error"),
    [
        (b"GET / HTTP/1.1", ProtocolError),
        (MAGIC + Frame(bytes(1001)).header(), LimitError),
        (MAGIC + Frame(bytes(101), control=True).header(), ProtocolError),
        (MAGIC + b"\x80" * 6, ProtocolError),
        (MAGIC + b"\x82\x00", ProtocolError),
    ],
)
def test_header_is_judged_before_any_payload(data, error):
    with pytest.raises(error):
        list(decoder().feed(data))


@seeded
@given(st.lists(st.binary(max_size=40)))
def test_any_bytes_give_their_own_frames_or_the_protocols_error(pieces):
    reader, frames = decoder(), []
    with suppress(ProtocolError, LimitError):
        for piece in [MAGIC, *pieces]:
            frames.extend(reader.feed(piece))
    assert b"".join(pieces).startswith(b"".join(map(on_wire, frames)))


@pytest.mark.parametrize(
    ("size", "control", "header"), [(0, False, "00"), (0, True, "01"), (63, False, "7e"), (64, True, "8101")]
)
def test_frame_headers(size, control, header):
    assert Frame(bytes(size), control).header().hex() == header
