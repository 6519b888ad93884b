import pytest

from ranksync.errors import ProtocolError
from ranksync.protocol.coding import compressors

COMPRESSORS = [getattr(compressors, name) for name in ("DEFLATE", "BZIP", "XZ", "ZSTD_QUICK", "ZSTD")]


@pytest.mark.parametrize("compressor", COMPRESSORS)
def test_no_more_is_inflated_than_was_announced(compressor):
    bomb = compressor.compress(bytes(1 << 20))
    assert compressor.inflate(bomb, 10) == bytes(10)
    with pytest.raises(ProtocolError):
        compressor.inflate(bomb, (1 << 20) + 1)
    with pytest.raises(ProtocolError):
        compressor.inflate(b"\xff" * 40, 100)
