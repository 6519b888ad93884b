"""Small files that are hard to copy, and servers of them."""

import io
import zipfile
from contextlib import asynccontextmanager
from pathlib import Path

from ranksync import serve
from tests.support import ANY_PORT, put

CASES = Path(__file__).parent.parent / "cases"


def case(name):
    return (CASES / name).read_bytes()


def zipped(members):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return out.getvalue()


WORKBOOK = zipped({"[Content_Types].xml": "<Types/>", "xl/workbook.xml": "<workbook/>"})


@asynccontextmanager
async def serving(path, content, **options):
    """Write the source and serve it; gives the address."""
    async with serve({"top": put(path, content)}, ANY_PORT, **options) as server:
        yield server.address
