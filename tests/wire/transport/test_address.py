import pytest

from ranksync.errors import UsageError
from ranksync.wire.transport.address import parse_address


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("example.org:80", "example.org:80"),
        ("example.org", "example.org:7265"),
        (":9", "127.0.0.1:9"),
        ("9", "127.0.0.1:9"),
        ("[::1]:9", "[::1]:9"),
    ],
)
def test_address(text, meant):
    assert str(parse_address(text)) == meant


@pytest.mark.parametrize("text", ["", "host:", "host:http", "host:65536", "::1", "a..b:1", "tcp://host:1"])
def test_bad_address(text):
    with pytest.raises(UsageError):
        parse_address(text)
