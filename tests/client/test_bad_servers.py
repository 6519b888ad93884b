"""Servers that are silent, broken or something else: a pull fails, says why, and writes nothing."""

import pytest

from ranksync import LimitError, Limits, NetworkError, ProtocolError, RanksyncError, pull
from ranksync.wire import control
from ranksync.wire.notices import Tag, encode_notice
from ranksync.wire.wire_constants import MAGIC
from tests.support import DEADLINE, listening, spoken


@pytest.mark.parametrize(
    ("answer", "error", "words"),
    [
        (b"HTTP/1.1 400 Bad Request\r\n\r\n", ProtocolError, "does not speak ranksync"),
        (b"", NetworkError, "did not answer the hello"),
        (MAGIC + b"\xfe\xff\xff\xff\x7f", LimitError, "a frame has"),
        (spoken(*[encode_notice(Tag.RESHAPE, 1)] * 2), ProtocolError, "unexpected"),
        (spoken(*[control.pack(99)] * 100), ProtocolError, "out of turn"),
    ],
)
@pytest.mark.usefixtures("skipping_clock")
async def test_bad_server(tmp_path, answer, error, words):
    async def reply(reader, writer):
        writer.write(answer)
        await reader.read()

    async with listening(reply) as address:
        with pytest.raises(RanksyncError, match=words) as caught:
            await pull(
                address, tmp_path / "copy.txt", limits=Limits(hello_seconds=DEADLINE if answer else 0.5)
            )
    assert caught.type is error
    assert list(tmp_path.iterdir()) == []
