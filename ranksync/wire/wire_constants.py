"""The constants of frames and control messages that both ends must share. Changing one breaks released peers.

So does renumbering `hello.Flag` or the enumerations in `notices.py`, or reordering the fields of `Hello`.
"""

MAGIC = b"\xc1"
"""Opens each direction. Neither UTF-8 nor msgpack uses this byte, so other protocols show at once."""

VERSION = 1
"""The first field of a hello. A server refuses any other."""

DEFAULT_TIMEOUT_MS = 60_000
"""The time-out of a peer that states none."""

NONCE_BYTES = 16
"""The token's challenge. The proof joins it to the hello with no boundary, so no other length will do."""

PROOF_BYTES = 16
"""The token's proof is this much of an HMAC."""

PROOF_LABEL = b"ranksync token"
"""Starts the text under the HMAC, so that a proof serves no other use of the same secret."""

TRUNK_VERSION = 64
"""Stands in the place of a hello's version, and opens a trunk. A release that has none refuses it by name."""

LONGEST_TRUNK_FRAME = 1 << 16
"""Bytes in a data frame of a trunk."""

LARGE_IN_ROSTER = 1 << 22
"""Bytes from which a ranking's row is marked as large, so that a client takes few of those at once."""

LONGEST_FILE_NAME = 255
"""Bytes in the name of a file in the roster."""

MOST_CHANNELS = 100
"""That a client has open beside the roster's. Each holds a lock file, and some systems allow 256 files."""
