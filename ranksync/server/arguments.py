"""The [NAME=]SOURCE arguments of `ranksync serve`: the name of each, and which one an ssh client asks for."""

import os
import re
import shlex
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from ranksync.errors import RefusedError, UsageError
from ranksync.server.feeds.directory import is_ranking_name
from ranksync.server.feeds.opening import is_directory, own_names
from ranksync.store.location import scheme_of
from ranksync.values import Command, Origin
from ranksync.wire.hello import CONTROL_CHARACTER

_NAMED = re.compile(r"([\w.-]+)=(.+)", re.DOTALL)


def named_sources(arguments: Iterable[str], commands: Iterable[str] = ()) -> dict[str, Origin]:
    """Each source by its name. One without a name is named after its file or key."""
    choices: list[tuple[tuple[str, ...], Origin]] = [
        ((name,) if name else _own_names(location), location) for name, location in map(_split, arguments)
    ]
    for name, text in map(_split, commands):
        if not name:
            raise UsageError("--exec takes NAME=COMMAND, with a NAME of letters, digits, '_', '.' and '-'")
        choices.append(((name,), Command(text)))
    wanted = Counter(names[0] for names, _ in choices)
    sources: dict[str, Origin] = {}
    for names, origin in choices:
        name = names[0] if wanted[names[0]] == 1 else names[-1]
        if name in sources:
            raise UsageError(f"two sources are named '{name}': name them with NAME=SOURCE")
        sources[name] = origin
    return sources


def unnamed_command(argument: str) -> Command:
    """publish takes --exec as serve does, but has no use for the name."""
    return Command(_split(argument)[1])


def asked_over_ssh(arguments: Sequence[str], commands: Sequence[str]) -> dict[str, Origin]:
    """Under a forced command, the one source that the client asks for. Otherwise all of them.

    A client names its path only in the command that it gives to ssh. Where sshd runs a forced command in
    the place of that, it hands the client's over in a variable. Only the path is taken from it.
    """
    _, is_pull, options = os.environ.get("SSH_ORIGINAL_COMMAND", "").partition(" serve --stdio ")
    if not is_pull:
        return named_sources(arguments, commands)
    asked = options
    with suppress(ValueError, IndexError):
        asked = shlex.split(options)[-1]
    sources = {argument: _split(argument) for argument in arguments}
    files = {argument: location for argument, (_, location) in sources.items() if not scheme_of(location)}
    path = Path.home() / asked  # a login starts at home
    matches = [argument for argument, file in files.items() if file == asked or Path(file).absolute() == path]
    for argument, (name, location) in sources.items():
        if (name or argument not in files) and asked == f"/{name or _own_names(location)[0]}":
            matches.append(argument)
    matches += [each for each, file in files.items() if os.path.realpath(file) == os.path.realpath(path)]
    if matches:
        return named_sources(matches[:1])
    if named := [command for command in commands if asked == f"/{_split(command)[0]}"]:
        return named_sources([], named[:1])
    for directory in filter(is_directory, files.values()):
        file, is_inside = (
            Path(directory, path.name),
            os.path.realpath(directory) == os.path.realpath(path.parent),
        )
        if is_inside and is_ranking_name(path.name) and not file.is_dir():
            return {_own_names(str(file))[0]: file}
    raise RefusedError(f"the forced command of this login does not serve {asked}")


def _split(argument: str) -> tuple[str, str]:
    named = _NAMED.fullmatch(argument)
    return (named[1], named[2]) if named else ("", argument)


def _own_names(location: str) -> tuple[str, ...]:
    names = own_names(location)
    return names if names == (location,) else tuple(CONTROL_CHARACTER.sub("_", name) for name in names)
