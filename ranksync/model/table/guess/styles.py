"""Guessing from a sample whether a field holds numbers, how they are spelt, and where to split it.

Take the number out of each cell. If only a few different texts are left, such as `#` and `T`, the field
holds numbers and those texts are its forms. A field that is not one number is split where a part of it is.
"""

import re
from collections import Counter
from functools import cached_property
from itertools import takewhile

from ranksync.model.scan.json import WHITE_SPACE
from ranksync.model.table.schema import LONGEST_AFFIX, MOST_SPLITS, NumberStyle, Sign, Split, Style, TextStyle
from ranksync.model.table.wire_constants import CLOCKS, MOST_DIGITS, SEPARATORS

_USUAL = 0.85  # of the cells; the others may be exceptions
_SOME = 0.1  # of the cells; a column with fewer numbers is one of text
_MOST_FORMS = 8  # a column of numbers has only a few forms; with more, it is text with digits
_CELLS_A_FORM = 12  # in a small sample every cell could have a form of its own, so fewer are allowed
_FEW = 4  # different cells, or forms with digits; so few are categories, and no reason for a split
_WIDEST = 40  # bytes of padding; a schema can say 63 at most
_MOST_SKIPPED = 7  # runs of digits before the number; a name has fewer, and a schema can say 63
# These are rare inside a name. Two spaces part a cell from its padding, which is a quarter of the bytes of an
# update to an aligned Markdown table.
_STRONG = (b"\t", b"](", b"  ", b'",', b'":')

# A sign, a whole part, and decimals: with commas between the thousands, or with a decimal comma.
_ENGLISH = re.compile(rb"([-+]?)(\d{1,3}(?:([,' ])\d{3})++(?!\d)|\d++)(?:(\.)(\d++))?")
_CONTINENTAL = re.compile(rb"([-+]?)(\d{1,3}(?:([. ])\d{3})++(?!\d)|\d++)(?:(,)(\d++))?")
_CLOCKS = {
    clock: re.compile(rb"()(\d++)()%b(?!\d)(?:(\.)(\d++))?" % b"".join(b"%c\\d\\d" % byte for byte in clock))
    for clock in sorted(filter(None, CLOCKS), key=len, reverse=True)
}
_CLOCK_LIKE = re.compile(rb"\d[-:]\d\d")
_DIGITS = re.compile(rb"\d++")
_NAME = re.compile(rb'.*(?:":|[=>])', re.DOTALL)


class CellSample:
    """Some cells of one field."""

    def __init__(self, cells: list[bytes]) -> None:
        self.cells = cells

    @property
    def style(self) -> Style:
        style, stray = self._as_numbers
        return style if style and stray <= _MOST_FORMS + _SOME * len(self.cells) else _text_style(self.cells)

    @property
    def is_one_number(self) -> bool:
        style, stray = self._as_numbers
        return style is not None and stray <= _FEW

    @cached_property
    def _as_numbers(self) -> tuple[NumberStyle | None, int]:
        return _guess_number_style(self.cells)


def _guess_number_style(cells: list[bytes]) -> tuple[NumberStyle | None, int]:
    """The style, if one fits, and the runs of digits that it leaves in the different forms."""
    name = _NAME.match(_usual_prefix(cells))
    start, skip = (name.end(), len(_DIGITS.findall(name[0]))) if name else (0, 0)
    counts = Counter(cells)
    with_digits = sum(count for cell, count in counts.items() if _DIGITS.search(cell, start))
    if skip > _MOST_SKIPPED or with_digits < _SOME * len(cells):
        return None, 0
    patterns = [(b"", _ENGLISH), (b"", _CONTINENTAL)]
    if _CLOCK_LIKE.search(b"\n".join(counts)):
        patterns += _CLOCKS.items()
    usual_forms = min(1 + len(cells) // _CELLS_A_FORM, _MOST_FORMS)
    most_forms = usual_forms + (1 - _USUAL) * len(cells)  # with more, the usual ones cannot cover enough
    best: tuple[int, int, bytes, list[re.Match[bytes]]] = (0, 0, b"", [])
    for clock, pattern in patterns:
        forms: dict[tuple[bytes, bytes | None], int] = {}
        matches = []
        for cell, count in counts.items():
            if found := pattern.search(cell, start):
                matches.append(found)
            form = (cell[: found.start()].strip(), cell[found.end() :]) if found else (cell, None)
            forms[form] = forms.get(form, 0) + count
            if len(forms) > most_forms:
                break
        else:
            covered = sum(sorted(forms.values())[-usual_forms:])
            # Among patterns that fit as well, the one that leaves the fewest digits in the forms is right.
            stray = len(
                _DIGITS.findall(b" ".join(head[start:] + b" " + (tail or b"") for head, tail in forms))
            )
            if matches and (covered, -stray) > best[:2]:
                best = covered, -stray, clock, matches
            if not stray:
                break
    covered, stray, clock, matches = best
    return _number_style(matches, skip, clock) if matches and covered >= _USUAL * len(cells) else None, -stray


def _number_style(matches: list[re.Match[bytes]], skip: int, clock: bytes) -> NumberStyle | None:
    """None if the numbers are too long."""
    wholes = [found[2].translate(None, b",.' ") for found in matches]
    fractions = [found[5] or b"" for found in matches]
    scale = max(map(len, fractions))
    if max(map(len, wholes)) + 2 * len(clock) + scale > MOST_DIGITS:
        return None
    signs = {found[1] for found in matches if not found.string[found.start() - 1 : found.start()].isalnum()}
    widths = [found.end(2) - len(found.string[: found.start()].rstrip(b" ")) for found in matches]
    is_padded = min(widths) > min(found.end(2) - found.start() for found in matches) + 1
    return NumberStyle(
        skip=skip,
        sign=Sign.BOTH if b"+" in signs else Sign.MINUS if b"-" in signs else Sign.NONE,
        width=min(*widths, _WIDEST) if is_padded else 0,
        digits=min((len(whole) for whole in wholes if whole[:1] == b"0" and len(whole) > 1), default=1),
        thousands=next((found[3] for found in matches if found[3]), b""),
        clock=clock,
        point=next((found[4] for found in matches if found[4]), b"."),
        scale=scale,
        decimals=min(map(len, fractions)),
    )


def _text_style(cells: list[bytes]) -> TextStyle:
    cells = [text for cell in cells if (text := cell.strip(WHITE_SPACE))]
    lead = len(_usual_prefix(cells))
    return TextStyle(lead, len(_usual_prefix([cell[lead:][::-1] for cell in cells])))


def _usual_prefix(cells: list[bytes]) -> bytes:
    """What nearly all the cells that are not empty start with."""
    ascending = sorted(cell[:LONGEST_AFFIX] for cell in cells if cell)
    odd = len(ascending) // 32
    pairs = zip(ascending[odd], ascending[-1 - odd], strict=False) if ascending else ()
    return bytes(byte for byte, _ in takewhile(lambda pair: pair[0] == pair[1], pairs))


def guess_splits(sample: CellSample) -> tuple[tuple[Split, ...], list[CellSample]]:
    """Take parts off either end of a text, one at a time. Returns the splits, and the fields they make."""
    splits, left, right = list[Split](), list[CellSample](), list[CellSample]()
    while len(splits) < MOST_SPLITS and len(set(sample.cells)) > 1 and not sample.is_one_number:
        if (found := _next_split(sample.cells)) is None:
            break
        split, taken, sample = found
        splits.append(split)
        (right if split.from_right else left).append(taken)
    return tuple(splits), [*left, sample, *reversed(right)]


def _next_split(cells: list[bytes]) -> tuple[Split, CellSample, CellSample] | None:
    """One that takes a number off, or else parts two texts; with what it takes, and what it leaves."""
    present, of_texts = _usual_separators(cells), None
    for split in (Split(separator, from_right) for from_right in (False, True) for separator in present):
        taken, rest = map(CellSample, _part(cells, split))
        if len(set(taken.cells)) > min(_FEW, len(cells) // 2) and taken.is_one_number:
            return split, taken, rest
        may_part_texts = split.separator in _STRONG and not (split.from_right or of_texts)
        if may_part_texts and min(len(set(taken.cells)), len(set(rest.cells))) > _MOST_FORMS:
            of_texts = split, taken, rest
    return of_texts


def _usual_separators(cells: list[bytes]) -> list[bytes]:
    tails, least = [cell[1:] for cell in cells], _USUAL * len(cells)
    text = b"\n".join(tails)  # counting in this rules most of them out at once
    common = (each for each in SEPARATORS if text.count(each) >= least)
    return [each for each in common if sum(each in tail for tail in tails) >= least]


def _part(cells: list[bytes], split: Split) -> tuple[list[bytes], list[bytes]]:
    """What the split takes off each cell, and what is left. It follows `fields.split_bounds`."""
    after = re.escape(split.separator[:1]) if split.separator.isspace() else b"(?!)"
    head = re.compile(
        b"(?s).+%b(?<!%b)(?=%b)|.*" % (b"" if split.from_right else b"?", after, re.escape(split.separator))
    )
    heads = [found[0] for found in map(head.match, cells) if found]
    tails = [cell[len(each) :] for cell, each in zip(cells, heads, strict=True)]
    return (tails, heads) if split.from_right else (heads, tails)
