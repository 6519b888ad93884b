"""Guessing which array or object of a document holds its records.

An array is a list of records, and so is an object whose members are alike. Any other object is an envelope,
to be looked into. What lies inside a record is part of it, unless it is so much longer that the "records"
are plainly groups. A wrong guess changes what a conversion or --top gives, so a rival list is reported.
"""

from collections import deque
from typing import NamedTuple

from ranksync.store.formats.doubts import Doubt
from ranksync.store.formats.interface import ParseOptions
from ranksync.store.formats.json.outline import Container, Outline
from ranksync.store.formats.json.profile import Profile, are_ranks
from ranksync.store.formats.json.syntax import string
from ranksync.store.formats.layout import MAX_INDEX

_MOST_SEARCHED = 4096  # containers; enough to follow a chain to the default limit on nesting
_MOST_CHILDREN = 64  # of one container, largest first; envelopes have a handful
_MANY = 20  # rows. Few records or envelopes have this many fields of one type.
_VERY_MANY = 200  # rows. Lists of tags and series of numbers inside a record are shorter.
_GROUP_RATIO = 10  # groups are far fewer than the rows in each
_MOSTLY = 0.66  # of the rows: two of three, which lets a date stand among the records
_LONG_ROW = 1 << 20  # bytes; by default no record may be longer


class _Lead(NamedTuple):
    """A container that is yet to be looked at."""

    container: Container
    owner: Profile | None
    """The nearest list of records that holds it."""
    is_alone: bool
    """Whether the owner holds nothing else."""


def longest_outer_array(arrays: list[Container], column: str | None) -> Container | None:
    """The longest of the arrays, or of those that have the named column if any does."""

    def merit(array: Container) -> tuple[bool, int, int]:
        start, end = array.span
        return _mentions(array, column), array.count, end - start

    return max(arrays, key=merit, default=None)


def find_records(outline: Outline, outer: Container | None, options: ParseOptions) -> Container | None:
    """The container of the records, or None for a scalar. Ties go to `outer`, the longest outer array."""
    if (root := outline.at(1, 0)) is None:
        return None
    column = options.column
    is_named = outer and column and not column.isdigit() and Profile(outer).has_member(column)
    if is_named and outer and not Profile(outer).is_named_as_columns:
        return outer
    lists, envelopes = _search(outline, root)
    # The likeliest rows come first, and few are tried, which bounds the time.
    tables = sorted(lists, key=lambda each: (each.is_nested, each.container.size), reverse=True)[
        :_MOST_CHILDREN
    ]
    lists = [each for each in lists if not any(_describes(each, rows) for rows in tables)] or lists

    def longest(profiles: list[Profile]) -> Profile | None:
        def merit(profile: Profile) -> tuple[bool, int, bool, bool, int]:
            each, is_table = profile.container, profile.is_named_as_rows and profile.is_nested
            is_outer = bool(outer and outer.start == each.start)
            return _mentions(each, column), each.count, is_table, is_outer, each.size

        return max(profiles, key=merit, default=None)

    array = longest([each for each in lists if not each.container.is_object])
    keyed = longest([each for each in lists if each.container.is_object])
    # An envelope's empty object is a list that has been emptied.
    plain = [each for each in envelopes if not (each.names and each.has_field_names)]
    best = array if array and not (keyed and _beats_array(keyed, array)) else keyed
    best = best or longest([each for each in plain if not each.is_named_as_metadata])
    if best and any(_rivals(each, best) for each in lists if not column or _mentions(each.container, column)):
        options.doubts.add(Doubt.RECORDS)
    return best.container if best else root


def _describes(one: Profile, rows: Profile) -> bool:
    """Whether one list names or describes the columns of another, as in {"columns": [...], "data": [...]}."""
    if one is rows or one.has_merits or rows.is_named_as_columns:
        return False
    has_one_each = one.container.count == rows.width > 0
    if one.is_named_as_columns:
        return has_one_each or rows.is_named_as_rows or rows.type == b"[" or not rows.container.count
    if one.is_named_as_rows or rows.container.is_object or one.container.count == rows.container.count:
        return False
    signs = (one.type == b'"') + (rows.type == b"[") + rows.is_named_as_rows
    return has_one_each and signs > 1


def _rivals(other: Profile, chosen: Profile) -> bool:
    """Whether a person might take the other list for the ranking, or for a part of it."""
    count = other.container.count
    if other is chosen or other.is_named_as_metadata or not count:
        return False
    if count == chosen.container.count > 1:  # they may be columns of one table
        return True
    if chosen.is_named_as_rows != other.is_named_as_rows:
        return other.is_named_as_rows
    return (other.is_nested or not chosen.is_nested) and not (
        other.container.is_object and other.has_field_names
    )


def _search(outline: Outline, root: Container) -> tuple[list[Profile], list[Profile]]:
    """The containers that may hold the records, and the other objects that are inside none of those."""
    lists: dict[int, Profile] = {}
    envelopes = []
    leads = deque([_Lead(root, None, False)])
    for _ in range(_MOST_SEARCHED):
        if not leads:
            break
        container, owner, is_alone = leads.popleft()
        profile = Profile(container)
        is_list = not container.is_object or _is_keyed(profile, outline)
        if container.ordinal > MAX_INDEX:
            continue
        if owner is None and not is_list:
            envelopes.append(profile)
        if (is_list or _may_be_keyed(profile)) and (owner is None or _displaces(profile, owner, is_alone)):
            lists[container.start] = profile
            if owner:
                lists.pop(owner.container.start, None)
            if is_list:
                owner, is_alone = profile, True
        least_size = 2 * owner.container.count if owner and owner.container.count > 1 else 0
        if owner and owner.container.count >= _MANY:  # only a far longer list could displace it
            least_size *= _GROUP_RATIO
        children = outline.children(container, _MOST_CHILDREN, least_size)
        leads.extend(_Lead(child, owner, is_alone and container.count == 1) for child in children)
    return list(lists.values()), envelopes


def _is_keyed(profile: Profile, outline: Outline) -> bool:
    """Whether an object is a list of records, each under its name or its rank."""
    count = profile.container.count
    if count < 2 or (count < _MANY and (profile.has_field_names or profile.is_named_as_metadata)):
        return False
    if are_ranks(profile.names):
        return True
    if profile.type == b"[":  # few long arrays are columns, or several rankings
        longest = max((child.count for child in outline.children(profile.container, 1)), default=0)
        is_table = count > longest or profile.holds_arrays_of_numbers
        return count > 2 and profile.likeness >= _MOSTLY and is_table and profile.holds_flat_arrays
    return profile.likeness >= (_MOSTLY if profile.type == b"{" else 1)


def _may_be_keyed(profile: Profile) -> bool:
    """Whether an object of mixed members is a candidate too. Unlike a sure list, it owns no children."""
    if profile.container.count >= _MANY:
        return True
    is_named = profile.has_field_names or profile.is_named_as_metadata
    holds_scalars = profile.type == b"0" and profile.likeness >= _MOSTLY
    return holds_scalars and profile.container.count > 2 and not is_named


def _displaces(inner: Profile, owner: Profile, is_alone: bool) -> bool:
    """Whether the owner's rows are only groups or wrapping, around the real records in `inner`."""
    count, groups = inner.container.count, owner.container.count
    is_uniform = inner.is_nested or inner.likeness == 1 or not count
    if count > groups and inner.container.size > _LONG_ROW:
        return True
    if owner.has_merits or not is_uniform:
        return False
    if groups == 1:
        if inner.container.is_object and not inner.is_nested:
            return count >= _MANY or inner.is_named_as_rows or are_ranks(inner.names)
        return is_alone or inner.is_named_as_rows or count >= (2 if inner.is_nested else _MANY)
    if count >= max(_MANY if inner.is_nested else _VERY_MANY, _GROUP_RATIO * groups):
        return True
    is_envelope = owner.likeness < _MOSTLY and 2 * inner.container.size > owner.container.size
    return inner.is_nested and count > groups and (is_envelope or (owner.container.is_object and groups == 2))


def _beats_array(keyed: Profile, array: Profile) -> bool:
    """Whether an object is likelier to be the ranking than an array beside it."""
    members, elements = keyed.container.count, array.container.count
    if keyed.container.size <= array.container.size:
        return False
    if array.is_named_as_rows and (elements >= _MANY or members < _MANY):
        return False
    if keyed.is_nested or are_ranks(keyed.names):
        return members > elements or (elements < _MANY and not array.is_nested)
    is_plausible = members >= _MANY or not elements or (keyed.type == b"0" and not array.is_nested)
    return members > elements and is_plausible


def _mentions(container: Container, column: str | None) -> bool:
    """Whether the first row has the column's name anywhere in it."""
    if not column or not container.count:
        return False
    return container.data.find(string(column.encode(errors="replace")), *container.cuts[:2].tolist()) >= 0
