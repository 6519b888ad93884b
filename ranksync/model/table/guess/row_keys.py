"""Guessing which fields say which row is which.

A key should be unique, and should stay when the row's rank and scores change. One version cannot show the
second, so it goes by looks: names stay, and so do whole numbers that are in no order, as ids are. A poor key
makes changed rows look new, and they are sent whole.
"""

import re
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ranksync.arrays import Keys
from ranksync.model.keys import mix
from ranksync.model.strings import Strings
from ranksync.model.table.columns import Column, cell_keys
from ranksync.model.table.schema import NumberStyle, Style
from ranksync.model.table.table import Table

_LOOKED_AT = 1 << 16  # rows from the top, which bounds the time
_CANDIDATES = 24  # fields from the left, where a wide table has its names
_UNIQUE = 0.9  # of the rows. A few twins are told apart by their order, which beats a field that may change.
_NAMELIKE = 0.5  # of the rows that a field tells apart; one that does less is a category
_SECTIONS = 1 / 64  # different dates a row, at most, in a file of one list for each date
_SORTED = 0.9  # of neighbouring rows, in a column by which the file is sorted
_KEYS = 4  # keys that are offered; a delta indexes both versions for each that it tries
_LEAST_DATE = 10**7  # as in 20261220
_DECIMAL = re.compile(rb"-?\d++\.\d++(?:e-?\d++)?")
_NUMBERED_NAME = re.compile(rb"[A-Za-z][-_:/]?\Z")
_ID = re.compile(rb"(?i)(?:\b|_)u?u?id\b|[a-z]I[dD]\b|^\W*(?:player|user|member)\W*$")
_MEASURE = re.compile(rb"(?i)rank|pos|score|point|count|vote|total|rating|time|date|prev|last|updat")


class _Stability(IntEnum):
    """How likely a field is to stay as it is while its row is in the file."""

    SORTED = 0
    MEASURE = 1
    SERIAL = 2
    """Whole numbers or dates that rise, with gaps: the days of a history, or ids in their order."""
    MAYBE_ID = 3
    """Whole numbers in no order, most of them different."""
    CATEGORY = 4
    NUMBERED_NAME = 5
    """Such as `player-12`."""
    NAME = 6
    """A text, or a number that is called an id."""


@dataclass(frozen=True, eq=False)
class _KeyCandidate:
    number: int
    keys: Keys
    distinct: float
    """The share of the rows that it tells apart."""
    stability: _Stability


def guess_keys(table: Table) -> list[tuple[int, ...]]:
    """The likeliest key, then others that may be tried against the old version."""
    if not len(table):
        return [(0,)]
    fields = [
        _describe(number, forms[:_LOOKED_AT], payloads[:_LOOKED_AT], table.schema.styles[number])
        for number, (forms, payloads) in enumerate(table.fields[:_CANDIDATES])
    ]
    fields.sort(key=lambda field: (-field.stability, -min(field.distinct, _NAMELIKE)))
    stable = [field for field in fields if field.stability >= _Stability.SERIAL]
    # A key starts from a field that tells most rows apart, if there is a stable one.
    firsts = [field for field in stable if field.distinct >= _NAMELIKE]
    firsts += [field for field in fields if field not in firsts and field.distinct * len(field.keys) > 2]
    keys = [_extend((firsts or fields)[0], fields)[0]]
    # One changing field spoils a key, so each further key does without the fields of those before it.
    for first in firsts[1:]:
        others = [field for field in fields if not any(field.number in key for key in keys)]
        if first in others and len(keys) < _KEYS:
            # With a rank in it, a key would only be a worse rank.
            key, distinct = _extend(first, [each for each in others if each.stability > _Stability.SORTED])
            keys += [key] * (distinct >= _NAMELIKE)
    return keys


def _describe(number: int, forms: Strings, payloads: Column, style: Style) -> _KeyCandidate:
    distinct = _distinct(keys := mix(cell_keys(payloads), 1))
    return _KeyCandidate(number, keys, distinct, _stability(forms, payloads, style, distinct))


def _stability(forms: Strings, payloads: Column, style: Style, distinct: float) -> _Stability:
    middle = len(forms) // 2
    if_stable = _Stability.NAME if distinct >= _NAMELIKE else _Stability.CATEGORY
    if isinstance(payloads, Strings) or not isinstance(style, NumberStyle):
        is_long_number = _DECIMAL.fullmatch(bytes(payloads[middle]))  # too long to be held as a number
        return _Stability.MEASURE if is_long_number else if_stable
    steps, form = np.diff(payloads), forms[middle]
    header, before = forms[0][:-1], form[: -max(form[-1], 1)]
    is_id = any(map(_ID.search, (header, before)))
    if len(steps) and max((steps >= 0).mean(), (steps <= 0).mean()) >= _SORTED:
        is_date = distinct < _SECTIONS and (style.clock or payloads[middle] > _LEAST_DATE)
        if is_id and distinct >= _UNIQUE:
            return _Stability.NAME
        if distinct >= _UNIQUE and not style.scale and (steps > 0).mean() >= _SORTED:
            is_count = (steps == 1).mean() >= _SORTED and payloads[middle] < _LEAST_DATE and not style.clock
            return _Stability.SORTED if is_count else _Stability.SERIAL
        return _Stability.CATEGORY if is_date else _Stability.SORTED
    if is_id:
        return if_stable
    if style.scale or style.clock or style.sign or _MEASURE.search(header + b" " + before):
        return _Stability.MEASURE
    if distinct >= _UNIQUE and _NUMBERED_NAME.search(before):
        return _Stability.NUMBERED_NAME
    return _Stability.MAYBE_ID if distinct >= _NAMELIKE else _Stability.MEASURE


def _distinct(keys: Keys) -> float:
    ascending = np.sort(keys)
    return (1 + int(np.count_nonzero(ascending[1:] != ascending[:-1]))) / len(keys)


def _extend(first: _KeyCandidate, fields: list[_KeyCandidate]) -> tuple[tuple[int, ...], float]:
    """Add fields that each tell a third of the remaining twins apart, or double the rows that differ.

    One that may well change is added only while most rows are still twins. Returns the key, and the
    share of the rows that it tells apart.
    """
    key, keys, distinct = [first.number], first.keys, first.distinct
    for field in fields:
        enough = _UNIQUE if field.stability >= _Stability.CATEGORY else _NAMELIKE
        if distinct < enough and field is not first:
            together = mix(keys, 1) + field.keys
            if (more := _distinct(together)) - distinct >= min((1 - distinct) / 3, distinct):
                key, keys, distinct = [*key, field.number], together, more
    return tuple(sorted(key)), distinct
