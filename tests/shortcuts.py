"""Fixtures that spare a test the work which is not its subject. They reach the test's own process only.

Coding text takes most of the time of an exchange: tenths of a second, however short the text. A test that
repeats an exchange codes the same text again and again, and can use `remembered_codes`. One whose texts all
differ can use `short_lanes`. Planning and decoding the searches come next, and have `remembered_searches`.
"""

import copy
from functools import lru_cache

import numpy as np
import pytest

from ranksync.protocol.coding import compressors, text_model
from ranksync.protocol.reconcile.costs import cost_model
from ranksync.protocol.reconcile.syndromes import locate, plan, reed_solomon
from ranksync.wire.bits import BitReader, BitWriter

_ENTRIES = 256  # in each cache

_real_write, _real_read, _real_model = (
    text_model.write_modelled,
    text_model.read_modelled,
    text_model._primed_model,
)
_COMPRESSORS = [
    (each, lru_cache(_ENTRIES)(each.compress))
    for each in vars(compressors).values()
    if isinstance(each, compressors.RawCompressor) and each is not compressors.STORED
]


def _lane_lengths():
    return text_model.MODEL_STEPS, text_model.MODEL_PRIMING_STEPS


@lru_cache(_ENTRIES)
def _written(text, primer, lane_lengths):
    _real_write(out := BitWriter(), text, primer)
    return out


@lru_cache(_ENTRIES)
def _read(bits, bit_count, size, primer, lane_lengths):
    """The text at the start of these bits, and how many of them it takes."""
    padding = -bit_count % 8
    message = BitReader(bits.to_bytes((padding + bit_count) // 8))
    message.uint(padding)
    return _real_read(message, size, primer), message.position - padding


@lru_cache(2)  # each takes up to 64 MB
def _primed(alphabet, primer, size, lane_lengths):
    return _real_model(np.array(alphabet), primer, size)


def _model(alphabet, primer, size):
    """The reader of a text primes its model just as the writer did."""
    if not primer:
        return _real_model(alphabet, primer, size)
    return copy.deepcopy(_primed(tuple(alphabet), primer, size, _lane_lengths()))


def _write_modelled(out, text, primer):
    out.extend(_written(text, primer, _lane_lengths()))


def _read_modelled(message, size, primer):
    rest = copy.copy(message).uint(message.remaining)
    text, taken = _read(rest, message.remaining, size, primer, _lane_lengths())
    message.uint(taken)
    return text


@pytest.fixture
def remembered_codes(monkeypatch):
    """The real coders run once for each distinct input, so every frame is what it would have been.

    The reader takes no text from the writer: a damaged message is a new input, and is really decoded.
    """
    monkeypatch.setattr(text_model, "write_modelled", _write_modelled)
    monkeypatch.setattr(text_model, "read_modelled", _read_modelled)
    monkeypatch.setattr(text_model, "_primed_model", _model)
    for compressor, compress in _COMPRESSORS:
        monkeypatch.setitem(vars(compressor), "compress", compress)


@pytest.fixture
def short_lanes(monkeypatch):
    """The text model runs on the same texts, cut into more lanes and so in far fewer steps.

    That changes the wire format and compresses worse, so it is not for tests of costs or of other processes.
    """
    monkeypatch.setattr(text_model, "MODEL_STEPS", 32)
    monkeypatch.setattr(text_model, "MODEL_PRIMING_STEPS", 16)


def remember(monkeypatch, module, name):
    """For the rest of the test, run a pure function of arrays and hashable values once for each input."""
    real, results = getattr(module, name), {}

    def look_up(*arguments):
        key = tuple(
            [
                (each.dtype, each.shape, each.tobytes()) if type(each) is np.ndarray else each
                for each in arguments
            ]
        )
        if (result := results.get(key)) is None:
            result = results[key] = real(*arguments)
        return result if type(result) is int else copy.deepcopy(result)

    monkeypatch.setattr(module, name, look_up)


@pytest.fixture
def remembered_searches(monkeypatch):
    """Each plan is priced once, and each set of syndromes decoded once, however often an exchange is run."""
    remember(monkeypatch, reed_solomon, "decode")
    for name in ("Posterior", "next_step"):  # a posterior that prices a plan is never updated
        monkeypatch.setattr(cost_model, name, lru_cache(_ENTRIES)(getattr(cost_model, name)))


def give_up_searches_early(monkeypatch):
    """Lower the most syndromes that a bucket may be sent. That changes the wire format.

    A garbled bucket never decodes, so its search climbs to that limit, in time that grows with its square.
    """
    for module in (cost_model, locate, plan):
        monkeypatch.setattr(module, "DEEPEST", 320)
