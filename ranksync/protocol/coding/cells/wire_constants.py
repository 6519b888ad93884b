"""The constants of the code for cells that both ends must share. Changing one breaks released peers.

So does changing an enumeration here, how a context or a term is worked out, or the order of the columns.
"""

LANES_STEP = 16
"""Symbols are coded every 16th at a time, so that most have the one above as a context, side by side."""

FIRST_BLOCK = 2
"""Symbols that are coded before the odds are first updated. Each block is then a third of all before it."""

LONGEST_BLOCK = 1 << 14
"""Symbols between updates, at most. It bounds the memory for their odds."""

ROOT_PRIOR = 2.0
"""Observations that are spread evenly over the symbols before any is seen."""

SMOOTHING = 0.125
"""The share of a magnitude's count that goes to each neighbouring magnitude."""

CONTEXT_PRIOR = 3.0
"""Observations that the odds of the vaguer context are worth in a sharper one."""

CONTEXT_CLASSES = 32
"""Values that a context may take."""

FINER_POSITIONS_FROM = (2000, 10_000)
"""Rows from which a position's class has two leading bits, and three. More classes need more data."""

PRECISIONS = (1, 2, 3, 7)
"""How many leading bits of a residual its symbol may hold. The others travel as they are."""

COEFFICIENT_BITS = 12
"""Significant bits of a term's coefficient. They give a ratio to 0.05%."""

PRIMER_ROWS = 2000
"""Known rows from which the text model is primed for the fewest literals. Priming takes time."""

PRIMER_ROWS_A_LITERAL = 50
"""Further rows for each literal."""

MOST_PRIMER_ROWS = 50_000
"""The model's table of counts would be crowded by more."""

SHORTEST_QUOTE = 3
"""Bytes. A shorter cell turns up inside other texts by chance."""

MOST_MODELLED_BYTES = 1 << 20
"""Bytes of literals in one message that a model may code, which bounds its time."""

MOST_MIXED_PRIMER = 3 << 16
"""Bytes with which context mixing is primed for the new rows of a message, and as many for all its pools."""

MOST_ROW_BYTES = 1 << 18
"""Bytes in the lines of new rows: half a second of mixing. Columns are quicker, since they mix no repeats."""

ROW_PRIMER_BASE, ROW_PRIMER_PER_BYTE = 4096, 32
"""Bytes of primer for the shortest lines, and more for each of their bytes. A longer one would save 1%."""

ROWS_INDEXED_PER_PRIMED = 8
"""Rows in which the lines may find matches, for each that the model learns. Spelling them takes time."""
