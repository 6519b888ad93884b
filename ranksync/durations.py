"""Lengths of time as people write them: 90s, 30m, 12h, 7d."""

import re
from datetime import timedelta
from typing import TypeAlias

from ranksync.errors import UsageError

Duration: TypeAlias = str | float | timedelta
"""A bare number is seconds."""

_UNITS = {"d": 86_400, "h": 3600, "m": 60, "s": 1}
_LONGEST = 1 << 32  # seconds: over a century, and within what a timer takes


def seconds_in(duration: Duration | None, option: str) -> float | None:
    """`option` is for the message, if it is no length of time above 0."""
    if duration is None:
        return None
    if isinstance(duration, str):
        parts = re.fullmatch(r"([0-9]+(?:\.[0-9]+)?)([dhms]?)", duration)
        seconds = float(parts[1]) * _UNITS[parts[2] or "s"] if parts else 0
    else:
        seconds = duration.total_seconds() if isinstance(duration, timedelta) else duration
    if not 0 < seconds < _LONGEST:
        raise UsageError(f"{option} takes a time above 0, such as 90s, 30m, 12h or 7d, not '{duration}'")
    return seconds


def check_interval(seconds: float | None) -> None:
    if seconds is not None and not 0 < seconds < 1 << 31:
        raise UsageError("--interval takes a number of seconds above 0")


def spelt(seconds: float) -> str:
    """In the largest unit that divides it."""
    unit = next((unit for unit, size in _UNITS.items() if seconds % size == 0), "s")
    return f"{seconds / _UNITS[unit]:.10g}{unit}"
