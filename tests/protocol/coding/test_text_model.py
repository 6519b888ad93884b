import random

from ranksync.protocol.coding import text_model
from tests.protocol.coding.support import through


def test_text_of_every_byte_comes_back_through_many_lanes():
    text = random.Random(1).randbytes(7001) + bytes(range(256))
    got, _ = through(
        lambda out: text_model.write_modelled(out, text, b"primer\n"),
        lambda message: text_model.read_modelled(message, len(text), b"primer\n"),
    )
    assert got == text
