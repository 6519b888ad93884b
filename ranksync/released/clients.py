"""How a server treats a client of the first release."""

from ranksync.errors import RefusedError
from ranksync.released.formats import is_extended
from ranksync.store.base import Kind
from ranksync.store.version import Version
from ranksync.store.view import Wanted
from ranksync.wire.peer import Peer


def needs_first_reading(peer: Peer, version: Version, wanted: Kind | None) -> bool:
    """Whether the client would not know the version's shape, and gets it as the first release reads it."""
    if wanted is Kind.BYTES or version.format is None:
        return False
    if version.format.kind == Kind.JSON:
        return not peer.is_extended and is_extended(version.ranking)
    # In another format than the source's, any client can have the better reading.
    return not peer.is_checked and version.format.kind == wanted and is_extended(version.ranking)


def refusal_to_follow(error: RefusedError, wanted: Wanted, is_first_version: bool) -> RefusedError:
    """For a follower that cannot hold a version. It cannot be told to wait, but it does come back."""
    return RefusedError(str(error), permanent=wanted.as_released and is_first_version)
