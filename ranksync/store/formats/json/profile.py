"""What the first rows of an array or an object show of it: their types, their names, how alike they are."""

import re
from collections import Counter
from functools import cached_property

from ranksync.model.scan.json import STRING, Punctuation
from ranksync.store.formats.column_roles import is_column_name, last_word
from ranksync.store.formats.json.outline import Container
from ranksync.store.formats.json.syntax import string

_ROWS = 100  # enough for a share; a search profiles up to a few thousand containers
_ROW_BYTES = 400  # enough for a row's name and its first few members
_WIDE_ROW = 1 << 16  # bytes; enough for a few thousand columns
_NAME = re.compile(rb"(%b)\s*+:\s*+" % STRING)
_OWN_NAME = re.compile(rb'"([^"]*)"\s*+:\s*+\Z')
_OWN_MEMBERS = re.compile(rb'\{(?:[^"\[\]{}]++|%b)*+' % STRING)
_RANK = re.compile(rb"#?0*([0-9]{1,18})(?:\.|st|nd|rd|th)?")

_ABOUT_WORDS = frozenset(
    {"meta", "metadata", "info", "header", "pagination", "paging", "links", "stats", "summary", "config"}
    | {"settings", "params", "query", "request", "schema", "status", "error", "errors", "warnings"}
)
_ROWS_WORDS = frozenset(
    {"data", "rows", "items", "results", "records", "entries", "list", "top", "ranking", "rankings"}
    | {"leaderboard", "standings"}
)
_COLUMNS_WORDS = frozenset(
    {"columns", "cols", "colnames", "fields", "fieldnames", "header", "headers", "headings", "schema"}
)
NAMED_ROWS = re.compile(
    rb'"(?=\s*+:\s*+\[)(?i:%b)' % "|".join(f'(?<={word}")' for word in _ROWS_WORDS).encode()
)
"""Finds the end of such a name ahead of an array. It starts with the quote, to search quickly."""
_FIELD_WORDS = _ABOUT_WORDS | _ROWS_WORDS | {"page", "pages", "limit", "offset", "size", "version", "updated"}
_MERIT_WORDS = frozenset({"score", "points", "pts", "rating", "elo", "votes", "wins", "rank", "position"})


def are_ranks(names: list[bytes]) -> bool:
    """Whether an object's names number its members from the top, in any order: `1`, `#2`, `3rd`."""
    numbers = [int(match[1]) for match in map(_RANK.fullmatch, names) if match]
    return bool(numbers) and len(numbers) == len(names) and min(numbers) <= 1


class Profile:
    def __init__(self, container: Container) -> None:
        self.container = container
        self.names: list[bytes] = []
        """Of an object's members."""
        self._values = container.beginnings(_ROWS, _ROW_BYTES)
        if container.is_object:
            named = [match for match in map(_NAME.match, self._values) if match]
            self.names = [match[1][1:-1] for match in named]
            self._values = [match.string[match.end() :] for match in named]
        types = Counter(_type(value) for value in self._values if not value.startswith(b"null"))
        self.type, most = (types.most_common(1) or [(b"", 0)])[0]
        """The commonest: `{`, `[`, `"`, or `0` for the other scalars."""
        if self.type == b"{":
            most = max(self._inner_names.values(), default=0)
        self.likeness = most / max(1, types.total())
        """The share of rows that have this type and, if they are objects, the commonest member."""

    def has_member(self, name: str) -> bool:
        return string(name.encode(errors="replace")) in self._inner_names

    @property
    def is_nested(self) -> bool:
        return self.type in (b"{", b"[")

    @property
    def holds_flat_arrays(self) -> bool:
        return self.type == b"[" and not any(re.match(rb"\[\s*+[\[{]", value) for value in self._values)

    @property
    def holds_arrays_of_numbers(self) -> bool:
        return all(re.match(rb"\[\s*+[-0-9]", value) for value in self._values)

    @property
    def has_merits(self) -> bool:
        """Whether its rows have a member such as `score`, as ranked things do and groups of them do not."""
        return any(last_word(name[1:-1]) in _MERIT_WORDS for name in self._inner_names)

    @property
    def has_field_names(self) -> bool:
        """Whether its names are those of a record's or an envelope's fields, not of ranked things."""
        common = sum(is_column_name(name) or last_word(name) in _FIELD_WORDS for name in self.names)
        return 2 * common >= len(self.names)

    @property
    def is_named_as_rows(self) -> bool:
        return self._own_word in _ROWS_WORDS

    @property
    def is_named_as_columns(self) -> bool:
        return self._own_word in _COLUMNS_WORDS

    @cached_property
    def width(self) -> int:
        """The members of its first row, or 0 if that is no array or object."""
        if not self.is_nested:
            return 0
        start, end = self.container.cuts[:2].tolist()
        _, _, steps, levels = Punctuation.of(self.container.data[start + 1 : min(end, start + _WIDE_ROW)])
        return 1 + int(((steps == 0) & (levels == 1)).sum())

    @property
    def is_named_as_metadata(self) -> bool:
        return self._own_word in _ABOUT_WORDS

    @cached_property
    def _own_word(self) -> str:
        start = self.container.start
        name = _OWN_NAME.search(self.container.data, max(0, start - _ROW_BYTES), start)
        return last_word(name[1]) if name else ""

    @cached_property
    def _inner_names(self) -> Counter[bytes]:
        """How many rows have each member, among those ahead of the first nested one's value."""
        starts = (match[0] for match in map(_OWN_MEMBERS.match, self._values) if match)
        return Counter(name for start in starts for name in set(_NAME.findall(start)))


def _type(value: bytes) -> bytes:
    return value[:1] if value[:1] in (b"{", b"[", b'"') else b"0"
