"""Fuzzes the context-mixing coder: python -m bench.faults.mixed_streams [--seconds N] [--seed N] [--sanitize]

Each sample must make the round trip. Its damaged streams must be refused with ProtocolError, or give no more
bytes than were allowed. --sanitize builds the C loops with AddressSanitizer and UBSan, and runs on those.
"""

import argparse
import os
import random
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from bench.faults.damage import Tally
from ranksync.model.strings import Strings
from ranksync.protocol.coding import mixing
from ranksync.wire.bits import BitReader, BitWriter

KINDS = ("delta", "gaps", "lines")

_DAMAGES = 8  # of each sample
_MOST = 50_000  # bytes of output, and of work; above any sample
_ALPHABETS = (b"0123456789", b"0123456789,.\n", b'ab1 ,:"<>\n', b"\0\0\0\1\xff7", b"\n9", bytes(range(256)))


def _text(rng: random.Random) -> bytes:
    unit = bytes(rng.choices(rng.choice(_ALPHABETS), k=rng.choice([0, 1, 7, 70, 700])))
    return (unit * rng.choice([1, 1, 3, 100]))[:1500]


def _sample(rng: random.Random, kind: str) -> tuple[bytes, bytes, Callable[[BitReader], bytes]]:
    """A stream, what it holds, and its reader."""
    pieces, out = [_text(rng) for _ in range(5)], BitWriter()
    old, new = (b"".join(rng.choices(pieces, k=rng.randrange(5))) for _ in range(2))
    if kind == "delta":
        plan = mixing.plan_delta(old, new, rng.randrange(len(new) + 1)) or mixing.plan_delta(old, new, _MOST)
        assert plan is not None
        mixing.write_delta(out, plan)
        return out.to_bytes(), new, lambda message: mixing.read_delta(message, old, _MOST, _MOST)
    if kind == "gaps":
        parts, fills = rng.choices(pieces, k=4), rng.choices(pieces, k=3)
        mixing.write_gaps(out, parts, fills, rng.randrange(10_000), old)
        return (
            out.to_bytes(),
            b"".join(fills),
            lambda message: b"".join(mixing.read_gaps(message, parts, _MOST, _MOST, old)),
        )
    olds = Strings.of(rng.choices(pieces, k=rng.randrange(4)))
    mixing.write_lines(out, new, old, rng.randrange(10_000), olds)
    return out.to_bytes(), new, lambda message: mixing.read_lines(message, len(new), old, _MOST, olds)


def _damaged(rng: random.Random, stream: bytes) -> bytes:
    """Half of the damage falls on the first bytes, which hold the sizes and the copies."""
    at = rng.randrange(min(len(stream), rng.choice([8, len(stream)])))
    head, tail = stream[:at], stream[at + 1 :]
    flipped = bytes([stream[at] ^ 1 << rng.randrange(8)])
    endings = (b"", tail, flipped + tail, flipped + tail + rng.randbytes(500), b"\xff" * 500, bytes(500))
    return head + rng.choice(endings)


def campaign(kind: str, most: int, seed: int) -> Tally:
    """A stream has no digest, so any bytes within the bound count as right."""
    rng, tally = random.Random(seed), Tally()
    for number in range(most):
        if number % _DAMAGES == 0:
            stream, content, read = _sample(rng, kind)
            assert read(BitReader(stream)) == content
        with tally.trial((kind, seed, number)):
            assert len(read(BitReader(_damaged(rng, stream)))) <= _MOST
    return tally


def _run_sanitized(arguments: list[str]) -> int:
    with tempfile.TemporaryDirectory() as folder:
        for package in ("ranksync", "bench"):
            source = Path(__file__).parents[2] / package
            shutil.copytree(source, Path(folder, package), ignore=shutil.ignore_patterns("*.so"))
        loops = Path(folder, "ranksync", "speedups")
        flags = ["-O1", "-g", "-shared", "-fPIC", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
        sources = [f"-I{sysconfig.get_path('include')}", *map(str, loops.glob("*.c"))]
        subprocess.run(["gcc", *flags, *sources, "-o", str(loops / "_loops.abi3.so")], check=True)
        runtime = subprocess.check_output(["gcc", "-print-file-name=libasan.so"], text=True).strip()
        # Python's own allocator would hide the ends of small buffers.
        settings = {"LD_PRELOAD": runtime, "ASAN_OPTIONS": "detect_leaks=0", "PYTHONMALLOC": "malloc"}
        command = [sys.executable, "-m", "bench.faults.mixed_streams", *arguments]
        return subprocess.call(command, cwd=folder, env={**os.environ, **settings, "PYTHONPATH": folder})


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--sanitize", action="store_true")
    options = parser.parse_args()
    if options.sanitize:
        return _run_sanitized([f"--seconds={options.seconds}", f"--seed={options.seed}"])
    total, rng, end = Tally(), random.Random(options.seed), time.process_time() + options.seconds
    while time.process_time() < end and not total.findings:
        total.add(campaign(rng.choice(KINDS), _DAMAGES, rng.getrandbits(32)))
    print(*total.findings, dict(total.outcomes), sep="\n")
    return bool(total.findings)


if __name__ == "__main__":
    sys.exit(main())
