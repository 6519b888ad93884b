"""The [NAME=]SOURCE arguments of `ranksync serve`: the name of each, and which one an ssh client asks for."""

import os
import re
import shlex
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import closing, suppress
from pathlib import Path

from ranksync.errors import RefusedError, UsageError
from ranksync.store.location import is_file, open_store
from ranksync.wire.hello import CONTROL_CHARACTER

_NAMED = re.compile(r"([\w.-]+)=(.+)", re.DOTALL)


def named_sources(arguments: Iterable[str]) -> dict[str, str]:
    """Each source by its name. One without a name is named after its file or key."""
    choices = [
        ((name,) if name else _own_names(location), location) for name, location in map(_split, arguments)
    ]
    wanted = Counter(names[0] for names, _ in choices)
    sources: dict[str, str] = {}
    for names, location in choices:
        name = names[0] if wanted[names[0]] == 1 else names[-1]
        if name in sources:
            raise UsageError(f"two sources are named '{name}': name them with NAME=SOURCE")
        sources[name] = location
    return sources


def asked_over_ssh(arguments: Sequence[str]) -> Sequence[str]:
    """Under a forced command, the one argument that the client asks for. Otherwise all of them.

    A client names its path only in the command that it gives to ssh. Where sshd runs a forced command in
    the place of that, it hands the client's over in a variable. Only the path is taken from it.
    """
    _, is_pull, options = os.environ.get("SSH_ORIGINAL_COMMAND", "").partition(" serve --stdio ")
    if not is_pull:
        return arguments
    asked = options
    with suppress(ValueError, IndexError):
        asked = shlex.split(options)[-1]
    sources = {argument: _split(argument) for argument in arguments}
    files = {argument: location for argument, (_, location) in sources.items() if is_file(location)}
    path = Path.home() / asked  # a login starts at home
    matches = [argument for argument, file in files.items() if file == asked or Path(file).absolute() == path]
    for argument, (name, location) in sources.items():
        if (name or argument not in files) and asked == f"/{name or _own_names(location)[0]}":
            matches.append(argument)
    matches += [each for each, file in files.items() if os.path.realpath(file) == os.path.realpath(path)]
    if not matches:
        raise RefusedError(f"the forced command of this login does not serve {asked}")
    return matches[:1]


def _split(argument: str) -> tuple[str, str]:
    named = _NAMED.fullmatch(argument)
    return (named[1], named[2]) if named else ("", argument)


def _own_names(location: str) -> tuple[str, ...]:
    with closing(open_store(location)) as store:
        return tuple(CONTROL_CHARACTER.sub("_", name) for name in store.names)
