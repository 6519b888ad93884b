"""What kind of thing a ranking's text is, whichever format it was read in or converted to.

A failed download leaves an error page, and that parses as CSV or as lines just as well as the ranking did.
"""

import re
from enum import Enum

from ranksync.errors import RanksyncError
from ranksync.model.ranking import Ranking
from ranksync.store.base import Kind
from ranksync.store.formats.conversion import to_table
from ranksync.store.formats.layout import Layout

_SAMPLE = 200  # rows
_TAG = re.compile(rb"\s*<[?!/]?[A-Za-z-][^<>]*>")
_PAGE = re.compile(rb"(?i)<(?:!doctype\s+html|html)[\s>]")
_OPENS_JSON = re.compile(rb'\s*(?:\{|\[\s*[\[{"])')


class Nature(Enum):
    LIST = "a bare list or plain text"
    TABLE = "a table"
    OBJECT = "a JSON object with no list of records"
    JSON = "JSON"
    XML = "XML"
    PAGE = "a web page"


def nature_of(ranking: Ranking) -> Nature:
    layout = Layout.unpack(ranking.layout)
    try:
        table = to_table(ranking.rows(slice(_SAMPLE)))
    except RanksyncError:
        return Nature.TABLE
    columns = table.columns()[0]
    above = [] if layout.kind is Kind.JSON else layout.head.splitlines()
    first = columns[0]
    lines = [line for line in (*above, first.name, *first.cells) if line and line.strip()]
    if lines and _TAG.match(lines[0]):
        if any(map(_PAGE.search, lines[:10])):
            return Nature.PAGE
        if 2 * sum(bool(_TAG.match(line)) for line in lines) > len(lines):
            return Nature.XML
    if layout.is_keyed:
        return Nature.OBJECT
    if layout.kind not in (Kind.JSON, Kind.JSONL) and _OPENS_JSON.match(b"".join(lines[:2])):
        return Nature.JSON
    filled = sum(4 * sum(map(bool, column.cells)) >= 3 * len(table.items) for column in columns)
    return Nature.TABLE if filled > 1 else Nature.LIST
