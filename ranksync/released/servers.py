"""What a client needs to know of a server of the first release, which ignores what it does not know."""

from ranksync.errors import RefusedError
from ranksync.wire.hello import Flag, Hello
from ranksync.wire.notices import UNKNOWN_KIND


def needs_confirming(hello: Hello, fail_if_stale: bool) -> str | None:
    """An option in use that such a server would pass over in silence. The client then insists on a seal."""
    options = {
        "--fail-if-stale": fail_if_stale,
        "--top": hello.top,
        "--header, --delimiter or --quotes on a client": hello.hints,
        "--score": hello.score,
        "&order=asc": hello.flags & Flag.ASCENDING and not hello.flags & Flag.ORDER_ONLY,
    }
    return next(filter(options.get, options), None)


def lacks_exact(refusal: RefusedError) -> bool:
    """Whether this is how such a server answers the hello of an exact copy."""
    return str(refusal).endswith(UNKNOWN_KIND)


def too_old(option: str) -> RefusedError:
    return RefusedError(f"the server is too old for {option}; upgrade the server")
