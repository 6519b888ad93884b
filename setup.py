"""Builds the optional C loops. Everything else is in pyproject.toml."""

from pathlib import Path

from setuptools import Extension, setup

loops = Extension(
    "ranksync.speedups._loops",
    sources=sorted(map(str, Path("ranksync/speedups").glob("*.c"))),
    depends=sorted(map(str, Path("ranksync/speedups").glob("*.h"))),
    # A fused multiply-add rounds otherwise than numpy, and the text model must agree with it to the bit.
    extra_compile_args=["-O3", "-fwrapv", "-ffp-contract=off"],
    py_limited_api=True,
    optional=True,
)

setup(ext_modules=[loops], options={"bdist_wheel": {"py_limited_api": "cp311"}})
