"""The constants of a table's reconciliation that both ends must share. Changing one breaks released peers.

So does reordering the fields of a request, or changing how a vector is made from cells.
"""

SHORT_CHECK_BITS = 3
"""The least check on a column that is cheap to send. If it passes by chance, the last check catches that."""

LAST_CHECK_BITS = 20
"""The check on all compared cells. One that passes by chance costs a second try, after the digest fails."""

COLUMN_COUNTERS = 8
"""Counters in the coarsest sketch of a column. Its estimate is good to a factor of about two."""

PROBES = (2, 3)
"""Cells that are probed in a cheap column of a wide table, and in a dear one."""

PROBE_BITS = 4
"""Bits of each probe. A column that has changed throughout passes for a quiet one once in a hundred times."""

PRICE_STEPS = 32
"""Steps in which the server states a cell's price, as 2 ** (step / 2 - 4) bits."""

STRETCH_RATIO = 4
"""A column is cut into bands of rows. Each ends this many times as far down as the one above."""

SHORTEST_STRETCH = 200
"""Rows. A shorter band is not worth a modulus and samples of its own."""

MOST_STRETCHES = 5
"""Bands in a column, at most."""

PATCH_CHUNKS = 10
"""A long text is compared in this many chunks."""

SHORTEST_CHUNK = 6
"""Bytes. A shorter chunk costs about as much to hash as to send."""

CHUNK_HASH_BITS = 9
"""One chunk in 2 ** 9 matches by chance, which the last check catches."""

NAME_CHECK_BITS = 7
"""Of each of the two checks on the columns' names. One that passes by chance costs only bytes."""

COLUMNS_A_GLANCE, MOST_GLANCES = 16, 8
"""A glance has one more mark for each so many columns, up to that many besides the key's."""

GLANCE_SLACK = 7
"""Bits of a glance's mark beyond those that name a column. It fits a wrong column once in 2 ** 7 times."""

NAME_MARK_SLACK = 3
"""Bits of a name's mark beyond those that name two columns. Some two collide in one table in 16."""

CONTENT_MARK_SLACK = 4
"""Bits of each mark of a column's content beyond those that name a column."""

SORT_FIELDS = 2
"""The most fields that are sketched for presorting. The first may be a rank, which changes throughout."""

PRESORTED_FROM = 512
"""The gauge's reading from which they are sketched. A smaller change costs less than the round trips."""

PRESORTED_UP_TO = 1.5
"""The highest such reading, for each row. Where most rows have moved, most of their numbers have changed."""

MOST_SALVAGED_COLUMNS, MOST_SALVAGE_PROBES = 4, 7
"""Columns in which new cells are looked for among the dropped ones, and the probes of each."""

SALVAGE_PROBE_MARGIN = 5
"""Bits of a probe beyond those that count the new rows. One that matches by chance only wastes some tags."""

SALVAGE_TAG_MARGIN = 10
"""Bits of a tag beyond those that count all pairs of cells. A match by chance costs another try."""

MOST_TAGS_A_ROW = 16
"""Tags of dropped cells for each new row, in one column."""
