"""Published lists have appeared empty, cut short, or as an error page. That is not to wipe every copy."""

from typing import NamedTuple

from ranksync.display import counted
from ranksync.errors import GuardError, telling_clients
from ranksync.model.ranking import Ranking
from ranksync.store.base import Kind
from ranksync.store.file.signatures import promises_markup
from ranksync.store.formats.nature import Nature, nature_of

_GUARDED_LENGTH = 20  # items; a shorter list may well halve
_LEAST_RANKING = 3  # items; fewer say too little of what the copy is
_COMPARED = 1000  # items from the top of each version
_FEW = 0.1  # of the copy's items; unrelated documents share a few lines too
_DOCUMENTS = (Nature.PAGE, Nature.XML, Nature.JSON, Nature.OBJECT)


class Guarded(NamedTuple):
    """What the guard protects, in the words of its refusal."""

    name: str
    remedy: str

    def refusal(self, why: str, is_first: bool = False) -> GuardError:
        outcome = "it is refused" if is_first else f"{self.name} is kept"
        return telling_clients(GuardError(f"{why}, so {outcome}; {self.remedy}"), why)


COPY = Guarded("the copy", "--allow-shrink replaces it")
FOLDER = Guarded("the folder", "one publish without --guard accepts it")
FOLDER_OF_FETCHED = Guarded("the folder", "--allow-shrink accepts it")
DELETION = Guarded("the file", "--allow-shrink deletes it")
SERVED = Guarded("the last good version", "--allow-shrink accepts it")


def is_cut_short(old: int, new: int) -> bool:
    return (old > 0 and not new) or (old >= _GUARDED_LENGTH and 2 * new < old)


def check_length(old: int, new: int, guarded: Guarded = COPY) -> None:
    if is_cut_short(old, new):
        raise guarded.refusal(f"the ranking has {counted(new, 'item')} and {guarded.name} {old:,}")


def check_nature(old: Ranking, new: Ranking, suffix: str, order_only: bool, guarded: Guarded = COPY) -> None:
    """Refuse a version that is another kind of thing than the copy, and has next to none of its items.

    A copy of junk may become a list or a table, and one that is named like markup may become that.
    """
    if len(old) < _LEAST_RANKING:
        return
    before = set(old.items[:_COMPARED])
    if len(before.intersection(new.items[:_COMPARED])) >= _FEW * len(before):
        return
    was, now = nature_of(old), nature_of(new)
    if now in _DOCUMENTS:
        is_repair = was is Nature.LIST and now in (Nature.PAGE, Nature.XML) and promises_markup(suffix)
        is_other = was is not now and not is_repair
    else:
        is_other = now is Nature.LIST and (was is Nature.XML or (was is Nature.TABLE and not order_only))
    if is_other:
        raise guarded.refusal(f"the source is now {now.value}, where {guarded.name} is {was.value}")


def check_source(old: Ranking | None, new: Ranking, kind: int, suffix: str, guarded: Guarded) -> None:
    """Judge a source's new version as a reader with an exact copy of the `old` one would.

    Where that is missing, or too short to compare with, no web page is taken but under a name for markup.
    """
    if old is not None:
        from ranksync.model.table.guess import count_records

        counts = count_records(old.items.buffer, new.items.buffer) if kind == Kind.LINES else None
        check_length(*counts or (len(old), len(new)), guarded)
        check_nature(old, new, suffix, False, guarded)
        if len(old) >= _LEAST_RANKING or nature_of(old) is Nature.PAGE:
            return
    elif not len(new):
        raise guarded.refusal("the ranking has no items", is_first=True)
    if nature_of(new) is Nature.PAGE and not promises_markup(suffix):
        raise guarded.refusal(f"the source is {Nature.PAGE.value}", is_first=old is None)
