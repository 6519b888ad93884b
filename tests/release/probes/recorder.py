"""Records which code paths a release takes, and steers its choices.

A release is frozen, so its private names are safe to use. Each path gets a label such as "text: xz", which
is the same whether the release wrote the message or read it.

A writer often builds several codes and sends the shortest. So a label sticks to the `BitWriter` that holds
the code, passes to any writer that takes it in, and is recorded only when it leaves in a frame.
"""

import asyncio
import copy
import importlib
import sys
from collections import Counter

from ranksync.wire.bits import BitReader, BitWriter
from ranksync.wire.link import Link

seen = Counter()
undo = []


def reset():
    seen.clear()
    while undo:
        setattr(*undo.pop())


async def paths():
    """How often each label was recorded since the last call."""
    taken = seen.copy()
    seen.clear()
    return taken


async def until(*labels):
    """Wait for all of these labels. The caller's deadline bounds the wait."""
    while not all(seen[label] for label in labels):
        await asyncio.sleep(0.01)


async def steer(module, name, value):
    """Override one of the release's own choices until the next reset. Its peer is never told of those."""
    module = importlib.import_module(f"ranksync.{module}")
    undo.append((module, name, getattr(module, name)))
    setattr(module, name, value)


def replace(owner, name, make):
    """Put `make(original)` in place of a method or function, also in the modules that imported it."""
    original = getattr(owner, name)
    wrapper = make(original)
    modules = [module for key, module in sys.modules.items() if key.startswith("ranksync.")]
    for home in modules:
        if vars(home).get(name) is original:
            setattr(home, name, wrapper)
    setattr(owner, name, wrapper)


def on_call(owner, name, describe):
    """Record a label on each call: `describe` itself, or the labels that it gives for the arguments."""

    def make(original):
        def wrapper(*arguments, **options):
            seen.update([describe] if isinstance(describe, str) else describe(*arguments, **options))
            return original(*arguments, **options)

        return wrapper

    replace(owner, name, make)


def labels_of(writer):
    return vars(writer).setdefault("labels", [])


def label(writer, describe, *arguments):
    labels_of(writer).extend(describe(BitReader(writer.to_bytes()), *arguments))
    return writer


def on_write(owner, name, describe, position=0):
    """`describe` gets a reader of what the call wrote into its argument at `position`, then the others."""

    def make(original):
        def wrapper(*arguments, **options):
            before, out, after = arguments[:position], arguments[position], arguments[position + 1 :]
            original(*before, written := BitWriter(), *after, **options)
            out.extend(label(written, describe, *after))

        return wrapper

    replace(owner, name, make)


def on_read(owner, name, describe):
    """`describe` gets a copy of the reader, which is the first argument, and then the others."""
    on_call(owner, name, lambda message, *rest: describe(copy.copy(message), *rest))


def carry_labels(out, other):
    labels_of(out).extend(labels_of(other))
    return ()


on_call(BitWriter, "extend", carry_labels)
on_call(Link, "_flush", lambda link: () if link._outbox is None else labels_of(link._outbox))
