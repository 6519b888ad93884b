"""The command line. It parses options, calls the library and prints; heavy modules are imported late."""

import os
from typing import NoReturn

from ranksync.cli.commands import ranksync
from ranksync.cli.process import escape_what_cannot_be_encoded, fill_closed_streams, leave
from ranksync.display import printable
from ranksync.errors import InputError, RanksyncError


def main() -> NoReturn:
    # numpy's BLAS starts a thread a core when it is imported, which takes longer than it would save.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    fill_closed_streams()
    escape_what_cannot_be_encoded()
    try:
        ranksync.main(prog_name="ranksync")
    except RanksyncError as error:
        _fail(str(error), error.exit_status)
    except MemoryError:
        _fail("out of memory", 1)
    except OSError as error:  # such as a full disk behind --help
        _fail(str(error), InputError.exit_status)


def _fail(message: str, status: int) -> NoReturn:
    leave(status, f"ranksync: {printable(message)}")
