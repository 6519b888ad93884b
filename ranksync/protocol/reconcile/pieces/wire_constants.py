"""The constants of the search by pieces that both ends must share. Changing one breaks released peers."""

EDGE_BLOCKS = 2
"""Blocks at each end of a gap that a round tries even if it leaves out the gap's inside."""

WIDEST_TAG = 20
"""Bits. Those of a run of blocks make one key at the client."""

MOST_BLOCK_ROUNDS = 12
"""Of tags. A server of this version sends six at the most."""

KEYS_AN_EDIT = 5
"""Of the shingles that one edit changes, about so many are in a view's set. All would widen its sketches."""

ANCHOR_PIECES = 3
"""In the shingle by which a number is known: enough for a name."""
