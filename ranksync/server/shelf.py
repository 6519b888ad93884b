"""The rankings of a server, as clients find them: by name, or by the name of their file."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator

from ranksync.errors import RefusedError
from ranksync.server.source import Source
from ranksync.wire.roster import safe_file_name

_NAMES_SHOWN = 10
_DEPARTED = 10_000  # names that are remembered, so that their followers wait for them; about a megabyte


class Shelf:
    def __init__(self) -> None:
        self.sources: dict[str, Source] = {}
        self.on_change: Callable[[], None] = lambda: None
        """Called when a ranking comes, goes, or has a new version or health."""
        self._aliases: dict[str, Source] = {}  # not listed: `top.csv` for the source `top.csv.gz`
        self._departed: dict[str, None] = {}  # oldest first
        self._by_file: dict[str, Source] | None = None

    def __iter__(self) -> Iterator[Source]:
        """Those that have been read, or found unreadable."""
        return (source for source in self.sources.values() if source.has_been_read)

    def is_free(self, name: str) -> bool:
        return name not in self.sources and name not in self._aliases

    def put(self, source: Source, aliases: Iterable[str]) -> None:
        self.sources[source.name], source.on_change = source, self._note_change
        self._aliases.update(dict.fromkeys(aliases, source))

    def take_off(self, source: Source, aliases: Iterable[str]) -> None:
        own = [alias for alias in dict.fromkeys(aliases) if self._aliases.get(alias) is source]
        del self.sources[source.name]
        for alias in own:
            del self._aliases[alias]
        if source.has_been_read:
            self._departed |= dict.fromkeys([source.name, *own])
        while len(self._departed) > _DEPARTED:
            del self._departed[next(iter(self._departed))]
        source.withdraw()

    def find(self, name: str) -> Source:
        sources = self.sources
        source = sources.get(name) or self._aliases.get(name)
        if source is None and not name and len(sources) == 1:
            source = next(iter(sources.values()))
        if source is not None:
            return source.available()
        if name in self._departed or (not name and not sources):
            raise RefusedError(
                f"it serves no ranking {f'named {name!r} ' * bool(name)}just now", permanent=False
            )
        served = ", ".join(list(sources)[:_NAMES_SHOWN]) + ", ..." * (len(sources) > _NAMES_SHOWN)
        problem = f"there is no ranking named '{name[:100]}'" if name else "name a ranking, as HOST:PORT/NAME"
        raise RefusedError(f"{problem} (it serves {served or 'none'})")

    def find_file(self, file: str) -> Source:
        if (source := self.by_file().get(file)) is None:
            raise RefusedError("it no longer serves that ranking", permanent=False)
        return source.available()

    def by_file(self) -> dict[str, Source]:
        """Where two sources have files of one name, a ranking's own name goes in front."""
        if self._by_file is None:
            sources, self._by_file = sorted(self, key=lambda each: each.name), {}
            wanted = Counter(source.file_name for source in sources)
            for source in sources:
                file = source.file_name
                if wanted[file] > 1 and not file.startswith(f"{source.name}.") and file != source.name:
                    file = safe_file_name(f"{source.name}-{file}")
                if file in self._by_file:
                    file = safe_file_name(f"{len(self._by_file)}-{file}")
                self._by_file[file] = source
        return self._by_file

    def _note_change(self) -> None:
        self._by_file = None
        self.on_change()
