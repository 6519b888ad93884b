"""Options that several commands share, and the library arguments that they stand for."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

import click

from ranksync.limits import DEFAULT_LIMITS, Limits

Callback: TypeAlias = Callable[..., None]
Decorator: TypeAlias = Callable[[Callback], Callback]

_LIMITS = {  # option: field of Limits, help
    "--max-items": ("items", "Items in a ranking."),
    "--max-item-bytes": ("item_bytes", "Bytes in an item or a value."),
    "--max-ranking-bytes": ("ranking_bytes", "Bytes in a ranking."),
    "--max-columns": ("columns", "Columns in a row."),
    "--max-nesting": ("nesting", "Levels of nesting in JSON."),
    "--max-frame-bytes": ("frame_bytes", "Bytes in a frame from the peer."),
    "--max-rounds": ("rounds", "Rounds in an exchange."),
    "--max-work": ("work_seconds", "Seconds of computing in an exchange."),
    "--timeout": ("timeout", "Seconds without a sign of life from the peer."),
    "--hello-timeout": ("hello_seconds", "Seconds for each step of the opening."),
    "--max-connections": ("connections", "Connections at once."),
    "--history-bytes": ("history_bytes", "Room for past versions of each ranking."),
}


def option(name: str, *names: str, **settings: Any) -> Decorator:
    """An option that can also come from the variable RANKSYNC_<NAME>."""
    return click.option(name, *names, envvar=_variable(name), **settings)


def flag(name: str, *names: str, help: str) -> Decorator:
    return option(name, *names, is_flag=True, help=help)


def switch(name: str, help: str) -> Decorator:
    """--NAME and --no-NAME; None if neither is given."""
    return click.option(f"{name}/--no-{name[2:]}", envvar=_variable(name), default=None, help=help)


class LinePerValue(click.types.StringParamType):
    """For an option that may be repeated, and whose values hold spaces: its variable has one a line."""

    envvar_list_splitter = "\n"


def _variable(name: str) -> str:
    return "RANKSYNC_" + name.removeprefix("--").replace("-", "_").upper()


def _group(*options: Decorator) -> Decorator:
    def decorate(command: Callback) -> Callback:
        for each in reversed(options):
            command = each(command)
        return command

    return decorate


def limits(*names: str) -> Decorator:
    def one(name: str) -> Decorator:
        field, text = _LIMITS[name]
        default = getattr(DEFAULT_LIMITS, field)
        metavar = "SECONDS" if isinstance(default, float) else "N"
        return option(name, f"limit_{field}", default=default, show_default=True, metavar=metavar, help=text)

    return _group(*map(one, names))


SERVER_LIMITS = tuple(_LIMITS)
CLIENT_LIMITS = SERVER_LIMITS[:-2]


parsing = _group(
    option(
        "--format", metavar="FORMAT", help="lines, csv, tsv, json, jsonl or m3u.  [default: by extension]"
    ),
    option("--column", metavar="COLUMN", help="The item column, by name or number.  [default: inferred]"),
    option("--encoding", metavar="NAME", help="The text encoding.  [default: UTF-8]"),
    switch("--header", help="Whether a CSV or TSV source has a header.  [default: inferred]"),
    option("--delimiter", metavar="SIGN", help="What parts its cells, or 'tab'.  [default: inferred]"),
    switch("--quotes", help="Whether its quotes enclose cells, or are text.  [default: inferred]"),
)


max_age = option(
    "--max-age", metavar="DURATION", help="A source that has not changed for so long (90s, 12h, 7d) is stale."
)


allow_shrink = flag(
    "--allow-shrink", help="Accept a ranking that is empty, under half as long, or another kind of thing."
)


copying = _group(
    flag("--all", help="Mirror all of the server's rankings into the directory COPY."),
    flag("--delete", help="With --all, remove the files that ranksync wrote and the server no longer has."),
    flag("--exact", help="Copy the source's bytes, whatever they are; clean and convert nothing."),
    option("--top", type=int, metavar="N", help="Keep only the first N records."),
    flag("--diff", help="List what came, went and moved."),
    option("--on-change", metavar="COMMAND", help="Run it after each write; the path is in $RANKSYNC_COPY."),
    option("--on-change-timeout", metavar="SECONDS", help="End that command after so long."),
    flag("--on-change-retry", help="Run it again, later or at the next pull, until it has succeeded."),
    option("--mirror", multiple=True, metavar="URL", help="Another host of a published folder; repeatable."),
    flag("--allow-older", help="Accept a published version that is older than the copy's."),
    option("--rsh", metavar="COMMAND", help="The remote shell for ssh://.  [default: ssh]"),
    option("--remote-command", metavar="COMMAND", help="The program to run there.  [default: ranksync]"),
    flag("--low-feedback", help="Send as little as possible to the server."),
    flag("--order-only", help="Leave out scores and other columns."),
    option(
        "--score",
        metavar="COLUMN",
        help="The column of scores, for a copy in Redis.  [default: inferred]",
    ),
    allow_shrink,
    flag("--fail-if-stale", help="Exit with 6 if the source is unreadable, or older than --max-age."),
    max_age,
)


def _credentials(ca_help: str) -> Decorator:
    return _group(
        option("--tls-ca", metavar="FILE", help=ca_help),
        option("--tls-cert", metavar="FILE", help="This end's certificate chain (PEM). Turns TLS on."),
        option("--tls-key", metavar="FILE", help="Its private key, if that is not in the same file."),
        option("--token-file", metavar="FILE", help="Holds the shared token; or set RANKSYNC_TOKEN."),
    )


server_security = _credentials("Admit only clients with a certificate from these authorities.")
client_security = _group(
    flag("--tls", help="Use TLS, and trust the system's authorities."),
    _credentials("Use TLS, and trust only these authorities."),
)


logging = _group(
    option("--log-format", type=click.Choice(["text", "json"]), default="text", help="[default: text]"),
    option("--log-level", type=click.Choice(["info", "warning"]), default="info", help="[default: info]"),
)
daemon = _group(
    option("--metrics", metavar="[HOST:]PORT", help="Serve Prometheus metrics; on loopback if no HOST."),
    logging,
)


def library_arguments(options: dict[str, Any]) -> dict[str, Any]:
    """The options, with those for limits and security folded into `limits`, `tls` and `token`."""
    from ranksync.wire.transport.tls import Tls

    rest = dict(options)
    bounds = {key.removeprefix("limit_"): rest.pop(key) for key in options if key.startswith("limit_")}
    if "token_file" not in rest:
        return {**rest, "limits": Limits(**bounds)}
    files = {part: rest.pop(f"tls_{part}") for part in ("ca", "cert", "key")}
    use_tls = rest.pop("tls", False) or any(path is not None for path in files.values())
    token_file = rest.pop("token_file")
    token = os.environ.get("RANKSYNC_TOKEN") if token_file is None else Path(token_file)
    return {**rest, "limits": Limits(**bounds), "tls": Tls(**files) if use_tls else None, "token": token}
