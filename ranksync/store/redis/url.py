"""The address of a sorted set. No message here repeats the URL, which may hold a password."""

import os
import re
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import unquote, unquote_to_bytes, urlsplit

from ranksync.display import printable
from ranksync.errors import UsageError

_FORM = "redis://[USER:PASSWORD@]HOST[:PORT][/DB]?key=KEY"
_TLS_FILES = ("ssl_ca_certs", "ssl_certfile", "ssl_keyfile")


@dataclass(frozen=True)
class RedisUrl:
    key: bytes
    db: int
    label: str
    """The URL without its credentials."""
    options: dict[str, Any] = field(repr=False)
    """For the client: host, port, credentials, time-out and TLS."""

    @classmethod
    def parse(cls, text: str) -> "RedisUrl":
        wrong = UsageError(f"a Redis URL has the form {_FORM}; percent-encode any of / ? # @ in the password")
        try:
            url = urlsplit(text, allow_fragments=False)
            port = url.port or 6379
        except ValueError:
            raise wrong from None
        if not url.hostname or not re.fullmatch("/?[0-9]{0,9}", url.path):
            raise wrong
        query = {name: value for name, _, value in (pair.partition("=") for pair in url.query.split("&"))}
        if not (key := unquote_to_bytes(os.fsencode(query.pop("key", "")))):
            raise UsageError(f"the Redis URL names no key; it has the form {_FORM}")
        options: dict[str, Any] = {"host": url.hostname, "port": port}
        for name, value in (("username", url.username), ("password", url.password)):
            if value := query.pop(name, value):
                options[name] = unquote(value)
        if timeout := query.pop("socket_timeout", None):
            if not re.fullmatch(r"[0-9]{1,6}(\.[0-9]+)?", timeout) or not float(timeout):
                raise UsageError("socket_timeout in a Redis URL is a number of seconds above 0")
            options["socket_timeout"] = float(timeout)
        if url.scheme == "rediss":
            options |= {"ssl": True, "ssl_cert_reqs": "required", "ssl_check_hostname": True}
            options |= {name: unquote(query.pop(name)) for name in _TLS_FILES if name in query}
        if any(query):
            known = f"key, username, password, socket_timeout and, with rediss://, {', '.join(_TLS_FILES)}"
            raise UsageError(f"the Redis URL has an unknown option; it takes {known}")
        db = int(url.path.lstrip("/") or 0)
        host = f"[{url.hostname}]" if ":" in url.hostname else url.hostname
        label = f"{url.scheme}://{host}:{port}/{db}?key={key.decode(errors='backslashreplace')}"
        return cls(key, db, printable(label), options)

    def scrub(self, message: str) -> str:
        """A message from Redis or its client, safe to show."""
        password = self.options.get("password")
        return printable(message.replace(password, "***") if password else message)
