"""Rankings that are objects. A row is a member, `"name": value`, and the name is its first column."""

from ranksync.store.formats.json.rows import template_of
from ranksync.store.formats.json.syntax import bare, split_member
from ranksync.store.formats.layout import Layout


def is_keyed(layout: Layout) -> bool:
    return layout.head.rstrip().endswith(b"{")


def column_names(layout: Layout) -> dict[int, bytes]:
    """Names for the columns that have none: the member's name, and its value if that is a scalar."""
    template, roles = template_of(layout.template), {layout.shape.item: b"item", layout.shape.rank: b"rank"}
    name = roles.get(0, b"key")
    while name in template.keys:
        name = b"_" + name
    return {0: name} if b"[" in template.text else {0: name, 1: roles.get(1, b"value")}


def as_element(row: bytes, names: dict[int, bytes], is_ranked: bool) -> bytes:
    """A member as one value with the same columns, for an array or a line."""
    name, value = split_member(row)
    first = bare(name) if is_ranked else name
    if not value.startswith(b"["):
        first = b'"%b": %b' % (names[0], first)
    if not value.startswith((b"[", b"{")):
        return b'{%b, "%b": %b}' % (first, names.get(1, b"value"), value)
    rest = value[1:].lstrip()
    return value[:1] + first + (b", " if len(rest) > 1 else b"") + rest
