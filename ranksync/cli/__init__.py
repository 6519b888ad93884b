"""The command line. It parses options, calls the library and prints; heavy modules are imported late."""

import os
import sys
from typing import NoReturn

import click

from ranksync.cli.commands import ranksync
from ranksync.errors import InputError, RanksyncError
from ranksync.text import printable


def main() -> NoReturn:
    # numpy's BLAS starts a thread a core when it is imported, which takes longer than it would save.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        ranksync.main(prog_name="ranksync")
    except RanksyncError as error:
        _fail(str(error), error.exit_status)
    except MemoryError:
        _fail("out of memory", 1)
    except OSError as error:  # such as a full disk behind standard output
        _fail(str(error), InputError.exit_status)


def _fail(message: str, status: int) -> NoReturn:
    click.echo(f"ranksync: {printable(message)}", err=True)
    sys.exit(status)
