"""HOST:PORT, as written on the command line."""

import re
from contextlib import suppress
from typing import NamedTuple

from ranksync.errors import UsageError

DEFAULT_PORT = 7265
LOOPBACK = "127.0.0.1"
DEFAULT_LISTEN = f"{LOOPBACK}:{DEFAULT_PORT}"

_FORM = re.compile(r"(?:\[(?P<v6>[\w:.%]+)\]|(?P<host>[\w.-]*))(?::(?P<port>[0-9]{1,5}))?")


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def parse_address(text: str) -> Address:
    """HOST:PORT, [IPV6]:PORT, HOST (with the default port), or :PORT or PORT (on loopback)."""
    match = _FORM.fullmatch(f":{text}" if text.isdigit() else text)
    if text and match:
        address = Address(match["v6"] or match["host"] or LOOPBACK, int(match["port"] or DEFAULT_PORT))
        with suppress(UnicodeError):  # a name that could not be looked up
            if address.port < 1 << 16 and address.host.encode("idna"):
                return address
    raise UsageError(f"'{text}' is not an address of the form HOST:PORT")
