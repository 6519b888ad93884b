"""Finding the server that holds the key: the one named, a sentinel's choice, or a node of a cluster.

redis-py's own cluster and sentinel clients pick a connection for each command, and a WATCH needs to keep one.
"""

import ssl
from collections.abc import Iterator
from contextlib import contextmanager, suppress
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
MOMENTARY = (
    exceptions.ClusterDownError,
    exceptions.TryAgainError,
    exceptions.MasterDownError,
    exceptions.AskError,
)
# Errors that tell of the state of the server or of the key. redis-py has no class for those in the second.
_STATES = (*MOMENTARY, exceptions.ReadOnlyError, exceptions.OutOfMemoryError)
_STATE_CODES = ("BUSY ", "MISCONF ", "NOREPLICAS ", "WRONGTYPE ")
_DOWN = {b"s_down", b"o_down", b"disconnected"}  # a sentinel's flags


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


def is_denial(error: exceptions.ResponseError) -> bool:
    """Whether the host will not run the command. Each host and proxy has words of its own for that, so every
    error counts but those that are known to mean something else."""
    return not isinstance(error, _STATES) and not str(error).startswith(_STATE_CODES)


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
            with suppress(exceptions.ResponseError, *UNREACHABLE):
                return self._find() != self._address
        return False

    def _find(self) -> Address:
        """A sentinel or a node that is cut off from the others goes on naming the old primary. So an answer
        that is in doubt counts only if no other is better."""
        url, doubtful, failures = self._url, list[Address](), list[Exception]()
        ask = self._ask_sentinel if url.service else self._ask_node
        for seed in list(self._seeds):
            try:
                with self._visit(seed, url.sentinel_login if url.service else url.login) as connection:
                    found, is_down = ask(connection, seed)
            except (exceptions.ResponseError, *UNREACHABLE) as error:
                failures.append(error)
                continue
            if not is_down and found not in doubtful and (found == seed or self._is_fit(found)):
                self._seeds = list(dict.fromkeys([seed, *self._seeds]))
                return found
            doubtful.append(found)
        if doubtful:
            return doubtful[0]
        # A refusal says more than that another seed is down.
        refusals = (exceptions.AuthenticationError, exceptions.ResponseError)
        raise max(failures, key=lambda error: isinstance(error, refusals))

    def _is_fit(self, address: Address) -> bool:
        """Whether it answers, and has not been demoted."""
        try:
            with self._visit(address, self._url.login) as connection:
                return self._url.uses_replica or call(connection, "ROLE")[0] != b"slave"
        except exceptions.ResponseError:  # ROLE is optional
            return True
        except UNREACHABLE:
            return False

    def _ask_sentinel(self, connection: Any, seed: Address) -> tuple[Address, bool]:
        """The server, and whether the sentinel holds it to be down."""
        service = self._url.service
        if not (primary := call(connection, "SENTINEL", "GET-MASTER-ADDR-BY-NAME", service)):
            raise exceptions.ConnectionError(f"the sentinel knows no service named '{service}'")
        if not self._url.uses_replica:
            address, is_down = Address(primary[0].decode(), int(primary[1])), False
            with suppress(exceptions.ResponseError):  # an ACL may allow only the first question
                state = _fields(call(connection, "SENTINEL", "MASTER", service))
                # Late in a failover the first answer is the new primary, and this one still the old.
                is_down = _address_in(state) == address and not _DOWN.isdisjoint(state[b"flags"].split(b","))
            return address, is_down
        for replica in map(_fields, call(connection, "SENTINEL", "REPLICAS", service)):
            if replica[b"flags"] == b"slave" and replica.get(b"master-link-status") == b"ok":
                return _address_in(replica), False
        raise exceptions.ConnectionError(f"the sentinel knows no working replica of '{service}'")

    def _ask_node(self, connection: Any, seed: Address) -> tuple[Address, bool]:
        """In a cluster, learn the other nodes, which keep the key reachable if this one dies."""
        try:
            ranges = call(connection, "CLUSTER", "SLOTS")
        except exceptions.ResponseError:  # no cluster, or no permission to ask
            return seed, False
        self._is_cluster, slot, found, nodes = True, key_slot(self._url.key), seed, []
        for first, last, *holders in ranges:
            addresses = [Address((host or b"").decode() or seed.host, port) for host, port, *_ in holders]
            nodes += addresses
            if first <= slot <= last:
                found = addresses[-1 if self._url.uses_replica else 0]
        self._seeds = list(dict.fromkeys([*self._url.addresses, *nodes]))
        return found, False

    @contextmanager
    def _visit(self, address: Address, login: Login) -> Iterator[Any]:
        connection = self._dial(address, login, 0)
        try:
            yield connection
        finally:
            connection.disconnect()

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


def _fields(reply: list[bytes]) -> dict[bytes, bytes]:
    return dict(zip(reply[::2], reply[1::2], strict=True))


def _address_in(fields: dict[bytes, bytes]) -> Address:
    return Address(fields[b"ip"].decode(), int(fields[b"port"]))


def _connected(kind: Any, **options: Any) -> Any:
    connection = kind(**options)
    try:
        connection.connect()
    except BaseException:
        connection.disconnect()
        raise
    return connection
