"""Writing a message and reading it back."""

from ranksync.wire.bits import BitReader, BitWriter


def through(write, read):
    """What is read back, and the bits that it took."""
    write(out := BitWriter())
    result = read(message := BitReader(out.to_bytes()))
    assert message.position == len(out)
    return result, len(out)
