"""The constants of the codes and the delta that both ends must share. Changing one breaks released peers.

So does reordering a message's fields or a table of codes (`session.Strategy`, `names.CHOICES`, the
compressors, the sort keys, the text model's contexts, the paper's reply codes), or changing what a reader
computes. A sub-package that has a `wire_constants.py` keeps its own there.
"""

# Numbers, subsets and permutations

ADAPTIVE_MEMORIES = (128, 512, 4096, 1 << 40)
"""How many numbers the adaptive code may remember. The writer names one of these."""

ADAPTIVE_UPDATES = 512
"""The adaptive code updates its odds about this often. Each update is a call into the range coder."""

ADAPTIVE_LEAST_BLOCK = 32
"""However short the array, its blocks may grow to this many numbers."""

ADAPTIVE_PRIOR = 0.125
"""The count that each class has before it is seen. It is small because most classes never are."""

PLAIN_POSITIONS = 3
"""So few positions go at full width: a code's header would cost more than it saves."""

PLAIN_MARKS = 8
"""So few flags go as they are."""

PERMUTATION_STRETCH = 64
"""The longest strand (every k-th position) of a permutation. Naming strands wastes about 4 bits on each."""

LONGEST_LEHMER = 256
"""The largest tie whose order is a plain Lehmer code. Its digits fit a byte, and the work is quadratic."""

# The text model

PRIMER_BASE = 64_000
"""Bytes of primer for the shortest text. Priming takes time, so a short text gets less."""

PRIMER_PER_BYTE = 200
"""Further bytes of primer for each byte of text."""

PRIMER_PROBES = 256
"""Known strings from which their total size is estimated."""

LONGEST_TEXT = 600_000
"""Bytes that the model takes, which bounds its time at each end."""

LONGEST_PRIMER = 400_000
"""Bytes of primer, whatever the text."""

MODEL_STEPS = 1500
"""The text is cut into lanes of at most this many bytes, which bounds the calls into numpy."""

MODEL_PRIMING_STEPS = 64
"""The same for the primer, where longer lanes would teach no more."""

MODEL_TRAINED_BYTES = 2048
"""Bytes of the primer that are predicted, not just counted, to learn how far to trust each context."""

MODEL_MOST_CELLS = 1 << 25
"""Entries in the table of counts: 64 MB."""

MODEL_ROWS_PER_BYTE = 8
"""Rows of that table for each byte seen. A byte has nine contexts, and most have been seen before."""

MODEL_SPARE_ROWS = 1024
"""Further rows, which keep collisions rare in a short text."""

MODEL_HALVE_AT = 20_000
"""A context's counts are halved above this total, which keeps them within 16 bits."""

MODEL_PRIOR_TRIES = 4.0
"""How many observations the first guess at a context's trust is worth."""

MODEL_MOST_TRUST = 0.998
"""No context is trusted more, so that the vaguer ones keep a share."""

# The delta

PRIMED_FROM = 100
"""Fewer new strings travel unprimed. Priming takes a tenth of a second at each of perhaps 1,000 followers."""

WINDOW_BLOCKS = 64
"""Blocks into which a long file falls, for a delta of only those that changed."""

WINDOW_HEAD_BYTES = 4096
"""Bytes at its start, rounded up to whole lines, that are part of every window."""

MOST_MIXING_WORK = 1 << 22
"""Bytes that one stream may have its reader mix or prime: a few seconds."""
