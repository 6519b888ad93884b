"""The constants of reconcile that both ends must share. Changing one breaks released peers.

So does reordering a message's fields or an enumeration of commands, or drawing salts in another order.
"""

# Salts, checks and sketches

SALT_BITS = 16
"""The salt of a try. It only has to keep bad luck from repeating."""

CHECK_BITS = 16
"""A check that passes by chance costs a second try, after the digest fails."""

FEWEST_COUNTERS = 16
"""In a sketch. Its estimate is then good to about a third."""

COUNTER_RANGE_SQUARED = 25
"""A counter spans 5 standard deviations of the largest difference; this is the square of that."""

# Syndromes

NARROWEST = 5
"""Bits in the smallest field. Its buckets hold 30 entries."""

WIDEST = 31
"""Bits in the largest field. The product of two elements must fit an int64."""

# Membership

CELLS_AN_ITEM = 64
"""In a report. One in so many reports takes along an item that both ends hold."""

FRUGAL_CELLS_AN_ITEM = 0.5
"""The same with low feedback. It saves 7 bits of feedback a report, for two more items forward."""

ITEM_PRICES = 64
"""Steps in which the receiver states an item's compressed size, as 2 ** (step / 5) - 1 bits."""

# Order

LANDMARK_SETS = 7
"""Sets of landmarks on offer. With "none of them", the choice takes 3 bits."""

LANDMARK_CHECK_BITS = 8
"""The check on the order of each set. One that passes by chance costs bytes, and no new try."""

# Text

PRIMING_ITEMS = 50_000
"""Common items from which the primer for the new ones is drawn."""

PRIMING_VALUES = 20_000
"""Unchanged values from which the primer for the changed ones is drawn."""
