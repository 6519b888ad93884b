"""Our range coder gives the bits of the constriction package, which the first release uses."""

import numpy as np
import pytest

from ranksync.errors import ProtocolError
from ranksync.protocol.coding.range_coder import RangeReader, RangeWriter
from ranksync.wire.bits import BitReader, BitWriter


@pytest.fixture
def stream():
    return pytest.importorskip("constriction").stream


def calls(rng):
    """A few runs of symbols: (method, symbols, the arguments that decode them)."""
    for _ in range(rng.integers(0, 6)):
        count, size = int(rng.choice([0, 1, 2, 30, 300])), int(rng.choice([2, 3, 17, 256]))
        if rng.random() < 0.3:
            choices = rng.integers(2, rng.choice([3, 100, 1 << 24]), count)
            yield (
                "uniform",
                np.where(rng.random(count) < 0.3, choices - 1, rng.integers(0, choices)),
                (choices,),
            )
            continue
        shape = (size,) if rng.random() < 0.5 else (count, size)
        weights = rng.random(shape) ** rng.choice([1, 40]) * 10.0 ** rng.integers(-9, 9) + 1e-200
        if rng.random() < 0.3:  # counts, whose shares land on whole numbers more often
            weights = rng.integers(0, 4, shape) + (np.arange(size) == 1) * 1.0
        likeliest = np.broadcast_to(weights.argmax(axis=-1), count)
        symbols = np.where(rng.random(count) < rng.random(), likeliest, rng.integers(0, size, count))
        yield "weighted", symbols, (count, weights)


def writer_of(runs):
    writer = RangeWriter()
    for method, symbols, arguments in runs:
        getattr(writer, method)(symbols, arguments[-1])
    return writer


def encoded(runs):
    """The words, and the width of the last interval."""
    writer = writer_of(runs)
    return writer._sealed(), writer._span


def reader_of(data):
    (out := BitWriter()).exp_golomb(len(data))
    out.raw(data)
    return RangeReader(BitReader(out.to_bytes()))


def decoded(reader, runs):
    try:
        return [getattr(reader, method)(*arguments).tolist() for method, _, arguments in runs]
    except ProtocolError:
        return None


def their_model(stream, method, odds):
    if method == "uniform":
        return stream.model.Uniform(), odds.astype(np.int32)
    if odds.ndim == 1:
        return (stream.model.Categorical(odds, perfect=False),)
    return stream.model.Categorical(perfect=False), odds


def encoded_by_constriction(stream, runs):
    encoder = stream.queue.RangeEncoder()
    for method, symbols, arguments in runs:
        encoder.encode(symbols.astype(np.int32), *their_model(stream, method, arguments[-1]))
    _, (_, span) = encoder.pos()
    return encoder.get_compressed().astype(">u4").tobytes(), span


def decoded_by_constriction(stream, data, runs):
    decoder, found = stream.queue.RangeDecoder(np.frombuffer(data, ">u4").astype(np.uint32)), []
    for method, symbols, arguments in runs:
        model = their_model(stream, method, arguments[-1])
        try:
            found.append(decoder.decode(*model, *[len(symbols)] * (len(model) == 1)).tolist())
        except AssertionError:
            return None
    return found


def test_symbols_come_back():
    rng = np.random.default_rng(0)
    for _ in range(200):
        runs = list(calls(rng))
        writer_of(runs).close(out := BitWriter())
        reader = RangeReader(BitReader(out.to_bytes()))
        assert decoded(reader, runs) == [symbols.tolist() for _, symbols, _ in runs]


def test_both_write_the_same_bits(stream):
    rng = np.random.default_rng(1)
    for _ in range(1000):
        runs = list(calls(rng))
        assert encoded(runs) == encoded_by_constriction(stream, runs)


def test_both_read_any_words_alike(stream):
    rng = np.random.default_rng(2)
    for _ in range(300):
        runs, data = list(calls(rng)), rng.choice([b"\1", b"\xff" * 8]) + rng.bytes(400)
        data = data[: 4 * rng.integers(100)]
        assert decoded(reader_of(data), runs) == decoded_by_constriction(stream, data, runs)


@pytest.mark.parametrize("last", [0, 1, 2])
def test_a_carry_runs_through_many_words(stream, last):
    """The symbols that one half decodes to keep the interval across that point, until the last one."""
    choices = np.full(300, 3)
    symbols = reader_of(b"\x80").uniform(choices)
    runs = [("uniform", np.append(symbols[:-20], np.full(20, last)), (choices,))]
    data, _ = sealed = encoded(runs)
    assert sealed == encoded_by_constriction(stream, runs)
    assert data[4:40] in (bytes(36), b"\xff" * 36)
