"""What two fields of an HTTP response mean: Content-Encoding and Retry-After."""

import gzip
import io
import time
import zlib
from contextlib import suppress
from email.utils import mktime_tz, parsedate_tz
from http.client import HTTPResponse

from ranksync.errors import LimitError, ProtocolError

_GZIP_MAGIC = b"\x1f\x8b"
_BLOCK = 1 << 16
_LONGEST_WAIT = 86_400.0  # seconds, so that one wrong header cannot stop a follower for good


def decoded(response: HTTPResponse, body: bytes, most: int) -> bytes:
    """A bucket sends a file that was stored in gzip as it is, whatever the request accepts.

    It also repeats any label that the file was stored with, so a body that is not gzip is left alone.
    """
    if "gzip" not in response.getheader("Content-Encoding", "").lower() or not body.startswith(_GZIP_MAGIC):
        return body
    content = bytearray()
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(body)) as file:
            while block := file.read(_BLOCK):
                content += block
                if len(content) > most:
                    raise LimitError(f"its gzip holds more than the {most:,} bytes that were due")
    except (OSError, EOFError, zlib.error):
        raise ProtocolError("its gzip is cut short or damaged") from None
    return bytes(content)


def retry_after(response: HTTPResponse) -> float | None:
    """In seconds. A date is measured against the host's own clock, if it tells that."""
    value = response.getheader("Retry-After", "").strip()
    if value.isascii() and value.replace(".", "", 1).isdigit():
        return min(float(value), _LONGEST_WAIT)
    if (until := unix_time(value)) is None:
        return None
    now = unix_time(response.getheader("Date", "")) or time.time()
    return min(max(until - now, 0), _LONGEST_WAIT)


def unix_time(date: str) -> float | None:
    with suppress(ValueError, OverflowError):
        if fields := parsedate_tz(date):
            return mktime_tz(fields)
    return None
