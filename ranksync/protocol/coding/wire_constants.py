"""Numbers of the context-mixing coder that both ends must share. Published folders depend on them."""

MIXING_VERSION = 0
"""Opens each stream. Any change to the model, or to these numbers, takes a new version."""

MIXING_MARGIN = 64
"""Zeros at each end of the model's text: `MARGIN` in mixing.h."""

MIXING_LONGEST_TEXT = (1 << 31) - 1 - 2 * MIXING_MARGIN
"""Bytes in the old and the new text together, since the model's positions have 32 bits."""

MIXING_BLOCK = 256
"""The primer is chosen in blocks of this many bytes: a few rows."""

MIXING_PRIMERS = (0, *(size << shift for shift in range(10, 25) for size in (2, 3)))
"""The bytes that a stream may ask to have primed, unless it asks for all. Steps of about 1.4 waste little."""

MIXING_INDEXED_PER_PRIMED = 8
"""Bytes that matches may point into, for each that is primed. Indexing is far quicker than priming."""

MIXING_GAP_WORK = 8
"""What a gap or a copy counts for, in mixed bytes: the model reads the line before each gap again."""
