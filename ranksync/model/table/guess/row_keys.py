"""Guessing which fields say which row is which.

A key should be unique, and should stay when the row's rank and scores change. One version cannot show the
second, so it goes by looks: names stay, and so do whole numbers that are in no order, as ids are. A poor key
makes changed rows look new, and they are sent whole.
"""

import re
from dataclasses import dataclass

import numpy as np

from ranksync.arrays import Keys
from ranksync.model.keys import mix
from ranksync.model.strings import Strings
from ranksync.model.table.columns import Column, cell_keys
from ranksync.model.table.schema import NumberStyle, Style

_LOOKED_AT = 1 << 16  # rows
_CANDIDATES = 24  # fields, from the left
_UNIQUE = 0.9  # of the rows. A few twins are told apart by their order, which beats a field that may change.
_NAMELIKE = 0.5  # of the rows that a field tells apart; one that does less is a category
_SECTIONS = 1 / 64  # different dates a row, at most, in a file of one list for each date
_SORTED = 0.9  # of neighbouring rows, in a column by which the file is sorted
_ID = re.compile(rb"(?i)(?:\b|_)u?u?id\b|[a-z]I[dD]\b|^\W*(?:player|user|member)\W*$")
_MEASURE = re.compile(rb"(?i)rank|pos|score|point|count|vote|total|rating|time|date|prev|last|updat")


@dataclass(frozen=True)
class _Field:
    number: int
    keys: Keys
    distinct: float
    """The share of the rows that it tells apart."""
    stability: int
    """3 for a name or an id, 2 for a category or what may be an id, 1 for other numbers, 0 if sorted."""


def guess_keys(columns: list[Column], styles: tuple[Style, ...]) -> list[tuple[int, ...]]:
    """The likeliest key, then others for an end that can try them."""
    rows = slice(0, _LOOKED_AT)
    fields = [
        _describe(number, columns[2 * number][rows], columns[2 * number + 1][rows], style)
        for number, style in enumerate(styles[:_CANDIDATES])
    ]
    fields.sort(key=lambda field: (-field.stability, -min(field.distinct, _NAMELIKE)))
    useful = [field for field in fields if field.distinct * len(field.keys) > 2] or fields
    keys = [_extend(first, fields) for first in useful[:4]]
    return list(dict.fromkeys(keys))


def _describe(number: int, forms: Column, payloads: Column, style: Style) -> _Field:
    keys = mix(cell_keys(payloads), 1)
    distinct = _distinct(keys)
    assert isinstance(forms, Strings)
    if isinstance(payloads, Strings) or not isinstance(style, NumberStyle):
        # A long decimal is held as text, but is a measure all the same.
        is_decimal = len(payloads) and re.fullmatch(
            rb"-?\d++\.\d++(?:e-?\d++)?", bytes(payloads[len(keys) // 2])
        )
        return _Field(number, keys, distinct, 1 if is_decimal else 3 if distinct >= _NAMELIKE else 2)
    steps = np.diff(payloads)
    name = b" ".join([forms[0][:-1], forms[len(forms) // 2][:-1]])  # a header's cell, and a usual form
    if max((steps >= 0).mean(), (steps <= 0).mean()) >= _SORTED if len(steps) else False:
        is_section = distinct < _SECTIONS and (style.clock or payloads[len(keys) // 2] > 10**7)  # dates
        stability = 3 if _ID.search(name) and distinct >= _UNIQUE else 2 if is_section else 0
    elif style.scale or style.clock or style.sign or _MEASURE.search(name):
        stability = 1
    else:
        usual_form = forms[len(forms) // 2][:-1]
        is_name = _ID.search(name) or re.search(
            rb"[A-Za-z][-_#]?\W?$", re.sub(rb'^.*?":|\W+$', b"", usual_form)
        )
        stability = 3 if is_name and distinct >= _NAMELIKE else 2 if is_name or distinct >= _NAMELIKE else 1
    return _Field(number, keys, distinct, stability)


def _distinct(keys: Keys) -> float:
    ascending = np.sort(keys)
    return (1 + int(np.count_nonzero(ascending[1:] != ascending[:-1]))) / max(len(keys), 1)


def _extend(first: _Field, fields: list[_Field]) -> tuple[int, ...]:
    """Add stable fields for as long as each tells at least a third of the remaining twins apart."""
    key, keys, distinct = [first.number], first.keys, first.distinct
    for field in fields:
        if distinct < _UNIQUE and field is not first and field.stability >= min(first.stability, 2):
            together = mix(keys, 1) + field.keys
            if (more := _distinct(together)) - distinct >= min((1 - distinct) / 3, distinct):
                key, keys, distinct = [*key, field.number], together, more
    return tuple(sorted(key))
