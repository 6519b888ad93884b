"""The constants of the survey that both ends must share. Changing one breaks released peers."""

SURVEY_COUNTERS = 6
"""Of a view's first sketch, which is then good to a factor of two. Each grade doubles them."""

FINEST_SURVEY = 5
"""The finest grade: good to a tenth, which is as good as a forecast gets."""

MINHASH_POINTS = 32
"""Of the coarsest MinHash. Each grade doubles them."""

MINHASH_BITS = 2
"""Of each key that a MinHash takes."""

MAGNITUDES = 128
"""Counts and prices travel as their logarithm in half octaves, below this."""

MOST_OTHER_KEYS = 2
"""That a table may be surveyed under, beside its schema's own."""

BYTES_A_CELL_KEY = 64
"""A text cell has a key for every so many bytes, since a change anywhere in it may cost all of them."""

MOST_REACH_BITS = 8
"""Pieces are cut with a reach of 2 to some power below this."""

LONGEST_SHINGLE = 64
"""Pieces."""
