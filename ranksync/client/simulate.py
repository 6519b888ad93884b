"""A sync with both ends in this process, to learn what one would cost."""

import secrets
import time

from ranksync.client.records import RecordReader
from ranksync.client.report import Report
from ranksync.client.sync_options import SyncOptions
from ranksync.limits import DEFAULT_LIMITS, Limits
from ranksync.model.document import Document
from ranksync.protocol import names
from ranksync.protocol.session import offer_for, receiver, transmitter
from ranksync.protocol.strategies.base import Side
from ranksync.store.base import Kind
from ranksync.store.memory import list_document, read_catalog
from ranksync.values import Items
from ranksync.wire import memory
from ranksync.wire.hello import encode_hello
from ranksync.wire.wire_constants import MAGIC


def sync(
    old: Items,
    new: Items,
    *,
    history: bool = False,
    protocol: str = names.AUTO,
    strict: bool = False,
    catalog: Items | None = None,
    low_feedback: bool = False,
    salt: int | None = None,
    limits: Limits = DEFAULT_LIMITS,
) -> Report:
    """Bring `old` up to `new` in memory, metered as a pull of a file of lines, hello included.

    With `history` the transmitter remembers `old`. A fixed `salt` makes the cost repeatable.
    """
    began = time.monotonic()
    entries = read_catalog(catalog, limits)
    options = SyncOptions(protocol=protocol, strict=strict, catalog=entries, low_feedback=low_feedback)
    copy, document = list_document(old, limits), list_document(new, limits)
    request, reply = options.request(copy), None
    if copy.digest != document.digest:
        known = copy if history and protocol == names.AUTO else None
        base = known if copy.length else Document.missing(copy.format)
        reply = offer_for(document, base, request.peer).reply
    sending = Side(document, request, limits, entries, secrets.randbits(64) if salt is None else salt)
    outcome, meter = memory.run(
        lambda link: transmitter(link, sending, reply),
        lambda link: receiver(link, Side(copy, request, limits, entries), strict=strict),
    )
    meter.forward_bytes += len(MAGIC)
    meter.feedback_bytes += len(MAGIC) + encode_hello(options.hello(copy, Kind.LINES)).size
    seconds, reader = time.monotonic() - began, RecordReader(limits)
    return Report(**vars(meter), seconds=seconds, _outcome=outcome, _before=copy, _reader=reader)
