"""A version of a source, as one kind of copy is to hold it."""

from collections.abc import Callable
from dataclasses import dataclass, field

from ranksync.errors import InputError, LimitError, RefusedError, Unfit
from ranksync.limits import Limits
from ranksync.model.document import EXACT, Document
from ranksync.model.ranking import Ranking
from ranksync.store.base import TABLES, Kind, Scoring
from ranksync.store.documents import document_of, format_of
from ranksync.store.file.records import read_version
from ranksync.store.formats.cleaning import CONTENT, Cleaned, cleaning_for
from ranksync.store.formats.conversion import convert
from ranksync.store.formats.doubts import Doubt
from ranksync.store.formats.interface import Loss
from ranksync.store.formats.layout import Layout, shape_of
from ranksync.store.formats.nature import Nature, nature_of
from ranksync.store.formats.scoring import as_sorted_set
from ranksync.store.version import Version
from ranksync.wire.hints import NO_HINTS, Hints
from ranksync.wire.notices import RecordFormat

_SCORES_AS_FILE = RecordFormat(Kind.CSV, "member")


@dataclass(frozen=True)
class Wanted:
    """All that a view depends on, beside the version."""

    kind: Kind | None
    """None for the bare items."""
    order_only: bool = False
    hints: Hints = NO_HINTS
    scoring: Scoring = field(default_factory=Scoring)
    """For a sorted set."""
    top: int = 0
    """How many records; 0 for all."""
    as_released: bool = False
    """Whether the client would not know the version's shape, and gets it as the first release reads it."""
    as_file: bool = False
    """Whether an exact copy takes a list as lines and a sorted set as CSV, as a mirror and a relay do."""


@dataclass(frozen=True)
class View:
    document: Document
    loss: Loss = Loss.NONE
    cleaned: Cleaned = Cleaned.NONE
    doubts: Doubt = Doubt.NONE


def check_wanted(version: Version, wanted: Wanted) -> None:
    """Refuse what the source cannot give, whatever its rows are."""
    if wanted.kind is Kind.BYTES:
        if version.data is None and not wanted.as_file:
            raise RefusedError("its source is not a file, so there are no bytes to copy; leave out --exact")
    elif obstacle := version.obstacle:
        raise (LimitError if isinstance(obstacle, LimitError) else RefusedError)(
            f"serve cannot read the source: {obstacle}; --exact copies it as it is"
        )
    elif wanted.hints != NO_HINTS and not (version.format and version.format.kind in TABLES):
        raise RefusedError(
            "its source is neither CSV nor TSV, so --header, --delimiter and --quotes do not apply"
        )


def view_of(
    version: Version,
    wanted: Wanted,
    limits: Limits,
    reread: Callable[[Version, Kind | None, Limits], Ranking] | None = None,
) -> View:
    """`reread` gives the ranking to start from, in place of the version's own.

    Raises Unfit or LimitError if the copy cannot hold this version.
    """
    check_wanted(version, wanted)
    kind = wanted.kind
    if kind is Kind.BYTES:
        return View(file_of(version, limits))
    version = _with_hints(version, wanted.hints, limits)
    ranking, loss = reread(version, kind, limits) if reread else version.ranking, Loss.NONE
    if 0 < wanted.top < len(ranking):
        ranking = _first_records(ranking, wanted.top, limits)
    if kind is Kind.REDIS and not wanted.order_only:
        ranking, loss = as_sorted_set(ranking, wanted.scoring)
    elif kind is not None:
        ranking, loss = convert(ranking, kind, wanted.order_only)
    elif not ranking.is_plain:
        ranking = Ranking(ranking.items)
    cleaned, doubts = Cleaned(version.cleaned), Doubt(version.doubts)
    if format := version.format:
        if kind == format.kind and not wanted.order_only and not wanted.top:
            doubts &= _behind(cleaned)
        if format.hints.header:
            loss &= ~Loss.HEADER
        cleaned = cleaning_for(cleaned, Kind(format.kind), kind)
    document = document_of(ranking, kind, limits, version.document if version.format else None)
    if document.format == version.document.format and ranking is version.ranking:
        document = version.document
    return View(document, loss, cleaned, doubts)


def file_format_of(version: Version) -> RecordFormat:
    """That of `file_of`."""
    return version.format or (RecordFormat(Kind.LINES) if version.ranking.is_plain else _SCORES_AS_FILE)


def file_of(version: Version, limits: Limits) -> Document:
    """The source's bytes. A list becomes lines, and a sorted set CSV. Raises Unfit if it does not fit."""
    if version.format is not None:
        return version.document
    kind = Kind(file_format_of(version).kind)
    return Document(EXACT, document_of(convert(version.ranking, kind, False)[0], kind, limits).data)


def _behind(cleaned: Cleaned) -> Doubt:
    """The guesses on which that cleaning rests. No other shows in a whole copy in the source's format."""
    dialect = Doubt.DELIMITER | Doubt.QUOTES | Doubt.NO_QUOTES
    if cleaned & CONTENT:
        return dialect | Doubt.HEADER
    return dialect if cleaned & (Cleaned.DELIMITER | Cleaned.BLANK_LINES) else Doubt.NONE


def _first_records(ranking: Ranking, count: int, limits: Limits) -> Ranking:
    """As a file of only those would be read, with the same text around them."""
    layout, first = Layout.unpack(ranking.layout), ranking.rows(slice(count))
    if layout.kind is Kind.LINES and (nature := nature_of(ranking)) is not Nature.LIST:
        raise Unfit(f"its source is {nature.value} read as lines, which --top would cut in the middle")
    if first.is_plain or layout.kind is Kind.REDIS:
        return first
    format, shape = format_of(layout.kind, limits), shape_of(ranking)
    return format.parse(format.render(first, shape), shape)


def _with_hints(version: Version, hints: Hints, limits: Limits) -> Version:
    if version.data is None or (format := version.format) is None or hints.over(format.hints) == format.hints:
        return version
    try:
        version = read_version(version.data, format._replace(hints=hints.over(format.hints)), limits, [])
    except InputError as error:
        raise Unfit(f"the source cannot be read with those options: {error}") from None
    if version.obstacle:
        raise Unfit(f"the source cannot be read with those options: {version.obstacle}")
    return version
