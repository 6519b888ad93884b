"""The constants of reconcile that both ends must share. Changing one breaks released peers.

So does reordering a message's fields or an enumeration of commands, or drawing salts in another order.
"""

# Salts, checks and sketches

SALT_BITS = 16
"""The salt of a try. It only has to keep bad luck from repeating."""

EXTENDED_SALT_BITS = 8
"""The same in an extended exchange, whose hello is longer. One try in 256 then repeats another's luck."""

CHECK_BITS = 16
"""A check that passes by chance costs a second try, after the digest fails."""

FEWEST_COUNTERS = 16
"""In a sketch. Its estimate is then good to about a third."""

COUNTER_RANGE_SQUARED = 25
"""A counter spans 5 standard deviations of the largest difference; this is the square of that."""

COUNTER_SLACK = 3
"""Further values in a counter's range, so that it holds -1, 0 and 1 however small the sets."""

FINEST = 6
"""The highest grade of a sketch. Each grade doubles the counters, so this is good to about 4%."""

# The gauge, in an extended exchange

GAUGED_FROM = 2048
"""Items in the ranking. The sketches of a shorter one are too narrow already to pay for a gauge."""

GAUGE_COUNTERS = 8
"""The gauge is good to about a half."""

GAUGE_SCALES = 32
"""The reading is sent as its number of bits, which is below this."""

GAUGE_MARGIN = 6
"""Sketches have room for this many times the rounded reading. Under one gauge in 100 reads that much low."""

GAUGE_SLACK = 24
"""And for this many more keys, since a few can cancel out in the gauge."""

NEIGHBOURS_FROM = 1024
"""The rounded reading from which the receiver sketches its pairs of neighbours unasked."""

# Syndromes

NARROWEST = 5
"""Bits in the smallest field. Its buckets hold 30 entries."""

WIDEST = 31
"""Bits in the largest field. The product of two elements must fit an int64."""

DEEPEST = 2048
"""The most syndromes of a bucket, and the most erasures in it. Decoding time is quadratic in them."""

MOST_TOP_UPS = 12
"""Requests for more syndromes in one search. It bounds what a peer can ask for; a few are usual."""

MOST_PASSES = 10
"""Searches in one stage. Each leaves a small share of the differences, so more mean that it has failed."""

# Membership

LONGEST_COPY = 1 << 40
"""The most by which a receiver may say that its copy is longer than the ranking."""

MOST_RESERVED = 3
"""Round trips that a pass may say are kept for the order: two passes and a top-up."""

MOST_MEMBERSHIP_PASSES = 2 * MOST_PASSES
"""Passes over samples come on top of those over all items."""

THINNEST = 24
"""A sample holds at least one item in 2**this."""

MOST_BINS_AN_ITEM = 16
"""With `SPARE_BINS`, it bounds the memory that a peer's plan can claim."""

SPARE_BINS = 1 << 16
"""Bins that a plan may have however short the lists, so that short lists can use wide fields."""

CELLS_AN_ITEM = 64
"""In a report. One in so many reports takes along an item that both ends hold."""

FRUGAL_CELLS_AN_ITEM = 0.5
"""The same with low feedback. It saves 7 bits of feedback a report, for two more items forward."""

ITEM_PRICES = 64
"""Steps in which the receiver states an item's compressed size, as up to about 6,000 bits."""

PRICES_AN_OCTAVE = 5
"""Step s stands for 2 ** (s / this) - 1 bits, so the size is stated to within 15%."""

# Clumps, in an extended exchange

FIRST_CUT_BITS = 6
"""The list is first cut into at most 2**this pieces, whose tags take about 100 bytes."""

WIDEST_CUT_TAG = 30
"""Bits. A tag and a position must fit an int64 together."""

VERIFIED_RUN = 16
"""The other end is asked whether it holds a run of so many items. A shorter one is cheap to resend."""

RUN_HASH_SPARE_BITS = 11
"""In such a question, beyond the width of a position. A long run that is wrongly kept is dear."""

# Order

MOST_SURVEY_COMMANDS = 4
"""In the survey of the order, with the one that ends it. It bounds what a server can ask for."""

SUMMARY_UNIT = 64
"""Bits. The transmitter asks for a summary of the order in multiples of this."""

LONGEST_SUMMARY = 1 << 13
"""Bits that it may ask for: room for a fine sketch and all the probes that are of use."""

PROFILE_TAG_BITS = 3
"""A tag in a profile. A broken adjacency then shows seven times in eight."""

LONGEST_PROFILE = 1 << 16
"""Tags in a profile. It bounds the time that the transmitter takes to read one."""

MOST_STRETCHES = 256
"""Dense stretches in one order. Each is coded on its own, so this bounds the time too."""

LANDMARK_SKETCH_RANGE = 4
"""A sketch under landmarks has room for this many differences for each item of an average block.

Blocks are chosen to be longer than the number of breaks, so that is several times what is expected.
"""

LANDMARK_SETS = 7
"""Sets of landmarks on offer. With "none of them", the choice takes 3 bits."""

LANDMARK_CHECK_BITS = 8
"""The check on the order of each set. One that passes by chance costs bytes, and no new try."""

# Text

PRIMING_ITEMS = 50_000
"""Common items from which the primer for the new ones is drawn."""

PRIMING_VALUES = 20_000
"""Unchanged values from which the primer for the changed ones is drawn."""
