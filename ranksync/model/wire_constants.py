"""The constants of digests and keys that both ends must share. Changing one breaks released peers.

So does changing the bytes that `Ranking.digest` covers, or how `keys.py` hashes and tells repeats apart.
"""

DIGEST_BYTES = 16
"""The digest is this much of a SHA-256."""

DIGEST_CHUNK = 1 << 14
"""Strings in each block of the digest."""

MIX_INCREMENT = 0x9E3779B97F4A7C15
"""The increment of SplitMix64, by which a salt is multiplied."""

MIX_FIRST = 0xBF58476D1CE4E5B9
"""The first multiplier of the SplitMix64 finaliser."""

MIX_SECOND = 0x94D049BB133111EB
"""Its second multiplier."""

CUT_MULTIPLIER = 0x9E3779B1
"""Hashes four bytes, to find where pieces are cut."""

RUN_BASE = 0xD1342543DE82EF95
"""Of the polynomial that gives a run of pieces its key. It is odd, and so has an inverse."""

LONGEST_SKELETON_NUMBER = 15
"""Digits. With a 1 and the count of decimals before them they fit a number of a table."""

DATE_JOINERS = b".:-/"
"""What may stand between the runs of digits in a date or a time."""
