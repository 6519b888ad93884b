"""Finding the server that holds the key: the one named, a sentinel's choice, or a node of a cluster.

redis-py's own cluster and sentinel clients pick a connection for each command, and a WATCH needs to keep one.
"""

import ssl
from contextlib import suppress
from typing import Any

import redis
from redis import exceptions
from redis.crc import key_slot

from ranksync.store.redis.url import Login, RedisUrl
from ranksync.wire.transport.address import Address

_CONNECT_TIMEOUT = 3.0  # seconds

UNREACHABLE = (
    exceptions.ConnectionError,
    exceptions.TimeoutError,
    exceptions.InvalidResponse,
    OSError,
    UnicodeError,  # a host name that cannot be looked up
)


class _TlsConnection(redis.SSLConnection):
    """It connects to one host, and may expect another in the certificate."""

    def __init__(self, certified_as: str, **options: Any) -> None:
        super().__init__(**options)
        self.certified_as = certified_as

    def _wrap_socket_with_ssl(self, sock: Any) -> Any:
        host, self.host = self.host, self.certified_as
        try:
            return super()._wrap_socket_with_ssl(sock)  # type: ignore[no-untyped-call]
        finally:
            self.host = host


def call(connection: Any, *command: object) -> Any:
    connection.send_packed_command(connection.pack_command(*command))
    return connection.read_response()


class Route:
    def __init__(self, url: RedisUrl) -> None:
        self._url = url
        self._seeds = list(url.addresses)
        """Whom to ask, the last to have answered first."""
        self._address: Address | None = None
        self._is_cluster = False
        self.is_asking = False
        """Whether the key's slot is migrating to this node, which then wants ASKING before each command."""

    def connect(self) -> Any:
        """A new connection to the server that has the key, as far as is known."""
        url = self._url
        if self._address is None and not url.socket_path:
            self._address = self._find()
        connection = self._dial(self._address, url.login, url.db)
        if self._is_cluster and url.uses_replica:
            call(connection, "READONLY")
        return connection

    def redirect(self, error: exceptions.AskError) -> None:
        """Follow MOVED or ASK. A node that does not know its own name leaves the host out."""
        host = error.host.strip("[]") or (self._address.host if self._address else "localhost")
        self._address = Address(host, error.port)
        self.is_asking = not isinstance(error, exceptions.MovedError)

    def forget(self) -> None:
        self._address, self.is_asking = None, False

    def is_outdated(self) -> bool:
        """Whether the sentinels have chosen another primary. The old one may still take writes."""
        if self._url.service and not self._url.uses_replica:
            with suppress(*UNREACHABLE):
                return self._find() != self._address
        return False

    def _find(self) -> Address:
        url, failure = self._url, None
        ask = self._ask_sentinel if url.service else self._ask_node
        for seed in list(self._seeds):
            try:
                connection = self._dial(seed, url.sentinel_login if url.service else url.login, 0)
                try:
                    found = ask(connection, seed)
                finally:
                    connection.disconnect()
            except exceptions.AuthenticationError:
                raise
            except UNREACHABLE as error:
                failure = failure or error
                continue
            self._seeds = list(dict.fromkeys([seed, *self._seeds]))
            return found
        assert failure is not None
        raise failure

    def _ask_sentinel(self, connection: Any, seed: Address) -> Address:
        service = self._url.service
        if not (primary := call(connection, "SENTINEL", "GET-MASTER-ADDR-BY-NAME", service)):
            raise exceptions.ConnectionError(f"the sentinel knows no service named '{service}'")
        if not self._url.uses_replica:
            return Address(primary[0].decode(), int(primary[1]))
        for fields in call(connection, "SENTINEL", "REPLICAS", service):
            replica = dict(zip(fields[::2], fields[1::2], strict=True))
            if replica[b"flags"] == b"slave" and replica.get(b"master-link-status") == b"ok":
                return Address(replica[b"ip"].decode(), int(replica[b"port"]))
        raise exceptions.ConnectionError(f"the sentinel knows no working replica of '{service}'")

    def _ask_node(self, connection: Any, seed: Address) -> Address:
        """In a cluster, learn the other nodes, which keep the key reachable if this one dies."""
        try:
            ranges = call(connection, "CLUSTER", "SLOTS")
        except exceptions.ResponseError:  # no cluster, or no permission to ask
            return seed
        self._is_cluster, slot, found, nodes = True, key_slot(self._url.key), seed, []
        for first, last, *holders in ranges:
            addresses = [Address((host or b"").decode() or seed.host, port) for host, port, *_ in holders]
            nodes += addresses
            if first <= slot <= last:
                found = addresses[-1 if self._url.uses_replica else 0]
        self._seeds = list(dict.fromkeys([*self._url.addresses, *nodes]))
        return found

    def _dial(self, address: Address | None, login: Login, db: int) -> Any:
        url = self._url
        options: dict[str, Any] = {
            "db": db,
            "username": login.username,
            "password": login.secret(),
            "protocol": 2,
            "socket_connect_timeout": _CONNECT_TIMEOUT,
            "socket_timeout": url.timeout,
        }
        if address is None:
            return _connected(redis.UnixDomainSocketConnection, path=url.socket_path, **options)
        options |= address._asdict()
        if url.tls_files is None:
            return _connected(redis.Connection, **options)
        # A cluster announces its nodes by address as a rule, and their certificates name the host in the URL.
        names = [url.tls_hostname] if url.tls_hostname else [address.host, url.addresses[0].host]
        *others, last = dict.fromkeys(names)
        options |= {"ssl_cert_reqs": "required", "ssl_check_hostname": True, **url.tls_files}
        for name in others:
            try:
                return _connected(_TlsConnection, certified_as=name, **options)
            except exceptions.ConnectionError as error:
                if not isinstance(error.__context__, ssl.SSLCertVerificationError):
                    raise
        return _connected(_TlsConnection, certified_as=last, **options)


def _connected(kind: Any, **options: Any) -> Any:
    connection = kind(**options)
    try:
        connection.connect()
    except BaseException:
        connection.disconnect()
        raise
    return connection
