"""The constants of the search by pieces that both ends must share. Changing one breaks released peers."""

EDGE_BLOCKS = 2
"""Blocks at each end of a gap that a round tries even if it leaves out the gap's inside."""

WIDEST_TAG = 31
"""Bits. Two tags make one key at the client."""

FOUND_CHECK_BITS = 18
"""Of the check on all blocks found. If it agrees by chance, the try ends in a wrong digest."""

MOST_BLOCK_ROUNDS = 12
"""An honest server needs six, and one or two more to weed out false matches."""

KEYS_AN_EDIT = 5
"""Of the shingles that one edit changes, about so many are in a view's set. All would widen its sketches."""

ANCHOR_PIECES = 3
"""In the shingle by which a number is known: enough for a name."""
