"""GET over one kept connection, with proxies and redirects, and every byte counted. All of it blocks.

urllib would open a connection for each request, and a second TLS handshake outweighs most deltas.
"""

import base64
import http.client
import io
import socket
import ssl
import time
from contextlib import suppress
from typing import Any
from urllib.parse import SplitResult, quote, unquote, urljoin, urlsplit
from urllib.request import getproxies, proxy_bypass

from ranksync.errors import LimitError, NetworkError, ProtocolError, RefusedError, UsageError
from ranksync.limits import SLOWEST_LINK, Limits
from ranksync.wire.meter import Meter
from ranksync.wire.transport.tls import reason

_REDIRECTS = (301, 302, 303, 307, 308)
_MOST_REDIRECTS = 10
_BLOCK = 1 << 16
_SKIPPED_BYTES = 1 << 14  # of a body that nobody wants, read so that the connection can be kept
_FAILURES = (OSError, http.client.HTTPException, ValueError)


class DownloadCut(NetworkError):
    """The body of a response stopped, or came too slowly."""


def check_url(url: str) -> SplitResult:
    """The message leaves the URL out, since that may hold a password."""
    with suppress(ValueError):
        parts = urlsplit(url)
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
            return parts
    raise UsageError("the address is not of the form http(s)://HOST[:PORT]/PATH")


def without_login(url: str) -> str:
    """And without its query, which may hold a signature."""
    parts = urlsplit(url)
    return parts._replace(netloc=parts.netloc.rpartition("@")[2], query="", fragment="").geturl()


class _Counted(io.RawIOBase):
    """Stands in for the socket that a response reads. It counts the bytes, and keeps the deadline."""

    def __init__(self, sock: Any, meter: Meter, limits: Limits, is_opening: bool) -> None:
        self._sock, self._file, self._meter, self._limits = sock, sock.makefile("rb", 0), meter, limits
        self._seconds, self._is_opening = limits.work_seconds, is_opening
        self._deadline = time.monotonic() + self._seconds

    def makefile(self, mode: str) -> io.BufferedReader:
        return io.BufferedReader(self)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        left = self._deadline - time.monotonic()
        try:
            if left <= 0:
                raise TimeoutError
            self._sock.settimeout(min(left, self._limits.timeout))
            count: int = self._file.readinto(buffer)
        except TimeoutError:
            if left > self._limits.timeout:
                raise
            raise TimeoutError(f"the host took more than {self._seconds:g} s over one answer") from None
        if self._is_opening and (end := time.monotonic() + self._limits.hello_seconds) < self._deadline:
            self._seconds, self._deadline = self._limits.hello_seconds, end
        self._is_opening = False
        self._deadline += count / SLOWEST_LINK
        self._meter.forward_bytes += count
        return count

    def close(self) -> None:
        self._file.close()
        super().close()


class HttpClient:
    def __init__(self, home: str, context: ssl.SSLContext | None, limits: Limits, meter: Meter) -> None:
        """A login in `home` goes to that origin alone. With no `context`, TLS trusts the system."""
        self._home, self._context, self._limits = urlsplit(home), context, limits
        self._connection: http.client.HTTPConnection | None = None
        self._origin: tuple[object, ...] = ()
        self._proxy: SplitResult | None = None
        self._socket: socket.socket | None = None
        """Of the last response, which may outlive the connection."""
        self._is_closed = self._is_opening = False
        self._meter = meter

    def get(
        self, url: str, headers: dict[str, str], *, is_opening: bool
    ) -> tuple[http.client.HTTPResponse, str]:
        """The response and the URL that gave it. Pass it to `read` or `skip` before the next.

        It has the limit on work as its deadline. An opening one, once begun, has only the time of a hello.
        """
        self._is_opening = is_opening
        for _ in range(_MOST_REDIRECTS):
            response = self._request(url, headers)
            if response.status not in _REDIRECTS or not (location := response.getheader("Location")):
                return response, url
            self.skip(response)
            try:
                before, url = url, urljoin(url, location)
            except ValueError:
                raise ProtocolError(f"{without_login(url)} redirects to a malformed URL") from None
            if urlsplit(url).scheme not in ("https", urlsplit(before).scheme):
                raise RefusedError(f"{without_login(before)} redirects to the less safe {without_login(url)}")
        raise ProtocolError(f"{without_login(url)} redirects without end")

    def read(self, response: http.client.HTTPResponse, into: bytearray, most: int) -> None:
        """Append the body. If that fails, what came of it is there."""
        try:
            while not self._is_closed and (block := response.read1(_BLOCK)):
                into += block
                if len(into) > most:
                    raise LimitError(f"the web host sends more than the {most:,} bytes that were due")
            if response.length:
                raise http.client.IncompleteRead(b"")
        except BaseException as error:
            self._hang_up()
            if isinstance(error, _FAILURES):
                raise DownloadCut(
                    f"the download from {self._home.hostname} was cut: {_why(error)}"
                ) from error
            raise
        finally:
            response.close()

    def skip(self, response: http.client.HTTPResponse) -> None:
        with suppress(LimitError, NetworkError):
            self.read(response, bytearray(), _SKIPPED_BYTES)

    def close(self) -> None:
        """It may be called while another thread reads, which then stops."""
        self._is_closed = True
        if (sock := self._socket) is not None:
            with suppress(OSError):
                socket.socket.shutdown(sock, socket.SHUT_RDWR)
            sock.close()

    def replaced(self) -> "HttpClient":
        """Close it, and return a new one to the same home."""
        self.close()
        return HttpClient(self._home.geturl(), self._context, self._limits, self._meter)

    def _request(self, url: str, headers: dict[str, str]) -> http.client.HTTPResponse:
        is_kept = False
        try:
            parts = urlsplit(url)
            is_kept = self._origin == _origin(parts)
            connection = self._connection if is_kept and self._connection else self._connect(parts)
            target = quote(parts.path or "/", "%/:@!$&'()*+,;=") + f"?{parts.query}" * bool(parts.query)
            sent = {"User-Agent": "ranksync", **headers}
            if _origin(parts) == _origin(self._home):
                sent |= _login(self._home, "Authorization")
            if self._proxy is not None and parts.scheme == "http":
                target = f"http://{parts.netloc.rpartition('@')[2]}{target}"
                sent |= _login(self._proxy, "Proxy-Authorization")
            connection.request("GET", target, headers=sent)
            self._meter.round_trips += 1
            return connection.getresponse()
        except ssl.SSLCertVerificationError as error:
            self._hang_up()
            raise RefusedError(
                f"the certificate of {parts.hostname} is not trusted: {reason(error)}"
            ) from error
        except _FAILURES as error:
            self._hang_up()
            if is_kept and isinstance(error, ConnectionError | ssl.SSLEOFError) and not self._is_closed:
                return self._request(url, headers)  # a host may close a connection that lies idle
            raise NetworkError(f"cannot get {without_login(url)}: {_why(error)}") from error

    def _connect(self, parts: SplitResult) -> Any:
        self._hang_up()
        proxies, (_, host, port) = getproxies(), _origin(parts)
        proxy = None if proxy_bypass(f"{host}:{port}") else proxies.get(parts.scheme) or proxies.get("all")
        self._proxy = urlsplit(proxy if "://" in proxy else f"http://{proxy}") if proxy else None
        if self._proxy is not None and self._proxy.scheme != "http":
            raise RefusedError(f"a {self._proxy.scheme}:// proxy is not supported; name an http:// one")
        peer = _origin(self._proxy)[1:] if self._proxy else (host, port)
        connection: Any
        timeout = self._limits.hello_seconds
        if parts.scheme == "http":
            connection = http.client.HTTPConnection(*peer, timeout=timeout)
        else:
            connection = http.client.HTTPSConnection(*peer, timeout=timeout, context=self._context)
            if self._proxy is not None:
                connection.set_tunnel(host, port, _login(self._proxy, "Proxy-Authorization"))
        connection.connect()
        self._socket = connection.sock
        if self._is_closed:  # while it was connecting
            connection.close()
            raise ConnectionAbortedError
        connection.timeout = self._limits.timeout
        connection.sock.settimeout(self._limits.timeout)
        send = connection.send

        def send_counted(data: bytes) -> None:
            self._meter.feedback_bytes += len(data)
            send(data)

        def respond(sock: Any, *arguments: Any, **options: Any) -> http.client.HTTPResponse:
            self._socket = sock
            counted: Any = _Counted(sock, self._meter, self._limits, self._is_opening)
            return http.client.HTTPResponse(counted, *arguments, **options)

        connection.send, connection.response_class = send_counted, respond
        self._connection, self._origin = connection, _origin(parts)
        return self._connection

    def _hang_up(self) -> None:
        if self._connection is not None:
            self._connection.close()
        self._connection, self._origin = None, ()


def _origin(parts: SplitResult) -> tuple[str, str, int]:
    return parts.scheme, parts.hostname or "", parts.port or (443 if parts.scheme == "https" else 80)


def _login(parts: SplitResult, header: str) -> dict[str, str]:
    if parts.username is None:
        return {}
    pair = f"{unquote(parts.username)}:{unquote(parts.password or '')}"
    return {header: f"Basic {base64.b64encode(pair.encode()).decode()}"}


def _why(error: BaseException) -> str:
    if isinstance(error, http.client.IncompleteRead):
        return "the connection was closed"
    return reason(error) if isinstance(error, OSError) else "the answer is not HTTP, or the URL is malformed"
