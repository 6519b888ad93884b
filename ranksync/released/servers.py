"""What a client needs to know of a server of an earlier release, which ignores what it does not know."""

from ranksync.errors import RefusedError
from ranksync.wire.hello import Flag, Hello
from ranksync.wire.notices import UNKNOWN_KIND
from ranksync.wire.wire_constants import TRUNK_VERSION


def needs_confirming(hello: Hello, fail_if_stale: bool) -> str | None:
    """An option in use that the first release would ignore. The client then insists on a seal."""
    options = {
        "--fail-if-stale": fail_if_stale,
        "--top": hello.top,
        "--header, --delimiter or --quotes on a client": hello.hints,
        "--score": hello.score,
        "&order=asc": hello.flags & Flag.ASCENDING and not hello.flags & Flag.ORDER_ONLY,
    }
    return next(filter(options.get, options), None)


def lacks_exact(refusal: RefusedError) -> bool:
    """Whether this is how the first release answers the hello of an exact copy."""
    return str(refusal).endswith(UNKNOWN_KIND)


def lacks_files(refusal: RefusedError) -> bool:
    """Whether this is how the second release answers a relay, if its source is no file."""
    return str(refusal).endswith("no bytes to copy; leave out --exact")


def lacks_trunks(refusal: RefusedError) -> bool:
    """Whether this is how a server of the first or second release answers the opening of a trunk."""
    return f"the client speaks version {TRUNK_VERSION} " in str(refusal)


class TooOld(RefusedError):
    """The server must be upgraded."""


def too_old(option: str) -> RefusedError:
    return TooOld(f"the server is too old for {option}; upgrade the server")
