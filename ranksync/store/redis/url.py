"""The address of a sorted set. No message here repeats the URL, which may hold a password."""

import os
import re
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote, unquote_to_bytes, urlsplit

from ranksync.display import printable
from ranksync.errors import InputError, UsageError
from ranksync.wire.transport.address import Address

_FORMS = {
    "": "redis://[USER:PASSWORD@]HOST[:PORT][/DB]?key=KEY",
    "sentinel": "redis+sentinel://[USER:PASSWORD@]HOST[:PORT][,HOST[:PORT]...]/SERVICE[/DB]?key=KEY",
    "unix": "unix://[USER:PASSWORD@]/PATH?key=KEY[&db=DB]",
}
_OPTIONS = ("key", "order", "role", "evict", "username", "password", "password_file", "socket_timeout")
_OWN_OPTIONS = {
    "": (),
    "sentinel": ("sentinel_username", "sentinel_password", "sentinel_password_file"),
    "unix": ("db",),
}
_TLS_FILES = ("ssl_ca_certs", "ssl_certfile", "ssl_keyfile")
_REPLY_TIMEOUT = 15.0  # seconds; Redis is silent while it builds a reply, about one for a million members


@dataclass(frozen=True, repr=False)
class Login:
    username: str | None = None
    password: str | None = None
    password_file: str | None = None

    @classmethod
    def of(cls, options: dict[str, str], prefix: str, variable: str) -> "Login":
        """What the URL says comes before the environment."""
        password, file = options.get(f"{prefix}password"), options.get(f"{prefix}password_file")
        if not password and not file:
            password, file = os.environ.get(variable), os.environ.get(f"{variable}_FILE")
        return cls(options.get(f"{prefix}username") or None, password or None, file or None)

    def secret(self) -> str | None:
        """A file is read each time, so that a new password takes no restart."""
        if self.password or not self.password_file:
            return self.password
        try:
            return Path(self.password_file).read_text(errors="surrogateescape").rstrip("\r\n")
        except OSError as error:
            raise InputError(
                f"cannot read the password file {self.password_file}: {error.strerror}"
            ) from None


@dataclass(frozen=True, kw_only=True)
class RedisUrl:
    label: str
    """The URL without its credentials and options."""
    key: bytes
    db: int
    addresses: tuple[Address, ...]
    """The server, or the sentinels of `service`; none for a unix socket."""
    service: str | None
    socket_path: str | None
    login: Login
    sentinel_login: Login
    tls_files: dict[str, str] | None = field(repr=False)
    """None without TLS."""
    tls_hostname: str | None
    timeout: float
    is_ascending: bool
    uses_replica: bool
    may_evict: bool

    @classmethod
    def parse(cls, text: str) -> "RedisUrl":
        scheme, _, rest = text.partition("://")
        scheme = scheme.lower()
        variant = "unix" if scheme.endswith("unix") else scheme.partition("+")[2]
        form, has_tls = _FORMS[variant], scheme.startswith("rediss")
        wrong = UsageError(f"a Redis URL has the form {form}; percent-encode any of / ? # @ in the password")
        place, _, query = rest.partition("?")
        authority, slash, path = place.partition("/")
        credentials, _, hosts = authority.rpartition("@")

        pairs = (pair.partition("=") for pair in query.split("&") if pair)
        written = dict(zip(("username", "password"), credentials.split(":", 1), strict=False))
        written |= {name: value for name, _, value in pairs}
        options = {name: unquote(value) for name, value in written.items()}
        service = socket_path = None
        if variant == "unix":
            socket_path, db = unquote(slash + path), options.get("db", "")
        elif variant == "sentinel":
            service, _, db = unquote(path).partition("/")
        else:
            db = path
        try:
            addresses = tuple(_address(each, 26379 if service else 6379) for each in hosts.split(",") if each)
        except ValueError:
            raise wrong from None
        is_placed = {
            "": len(addresses) == 1,
            "sentinel": addresses and service,
            "unix": path and not addresses,
        }
        if not is_placed[variant] or not re.fullmatch("[0-9]{0,9}", db):
            raise wrong
        if not (key := unquote_to_bytes(os.fsencode(written.get("key", "")))):
            raise UsageError(f"the Redis URL names no key; it has the form {form}")
        known = (*_OPTIONS, *_OWN_OPTIONS[variant], *((*_TLS_FILES, "ssl_hostname") if has_tls else ()))
        if not set(options) <= set(known):
            raise UsageError(
                f"the Redis URL has an unknown option; with {scheme}:// it takes {', '.join(known)}"
            )

        number, name = int(db or 0), key.decode(errors="backslashreplace")
        place = "/".join([",".join(map(str, addresses)), *([service] if service else []), str(number)])
        where = f"{socket_path}?db={number}&" if socket_path else f"{place}?"
        return cls(
            label=printable(f"{scheme}://{where}key={name}"),
            key=key,
            db=number,
            addresses=addresses,
            service=service,
            socket_path=socket_path,
            login=Login.of(options, "", "RANKSYNC_REDIS_PASSWORD"),
            sentinel_login=Login.of(options, "sentinel_", "RANKSYNC_SENTINEL_PASSWORD"),
            tls_files={each: options[each] for each in _TLS_FILES if each in options} if has_tls else None,
            tls_hostname=options.get("ssl_hostname") or None,
            timeout=_timeout(options.get("socket_timeout")),
            is_ascending=_is_second(options, "order", "desc", "asc"),
            uses_replica=_is_second(options, "role", "primary", "replica"),
            may_evict=_is_second(options, "evict", "no", "yes"),
        )

    def scrub(self, message: str) -> str:
        """A message from Redis or its client, safe to show."""
        for login in (self.login, self.sentinel_login):
            with suppress(InputError):
                message = message.replace(secret, "***") if (secret := login.secret()) else message
        return printable(message)


def _address(text: str, default_port: int) -> Address:
    url = urlsplit(f"//{text}", allow_fragments=False)
    if not url.hostname:
        raise ValueError
    return Address(url.hostname, url.port or default_port)


def _timeout(text: str | None) -> float:
    if text and (not re.fullmatch(r"[0-9]{1,6}(\.[0-9]+)?", text) or not float(text)):
        raise UsageError("socket_timeout in a Redis URL is a number of seconds above 0")
    return float(text) if text else _REPLY_TIMEOUT


def _is_second(options: dict[str, str], name: str, default: str, second: str) -> bool:
    if (value := options.get(name, default).lower()) not in (default, second):
        raise UsageError(f"{name} in a Redis URL is {default} or {second}")
    return value == second
