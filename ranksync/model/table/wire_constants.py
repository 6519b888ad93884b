"""The constants of the table model that both ends must share. Changing one breaks released peers.

So does changing where a schema cuts, how a number is spelt, or how cells and rows are hashed.
"""

SEPARATORS = (
    b" ",
    b"  ",
    b"\t",
    b"](",
    b'":',
    b'",',
    b"=",
    b",",
    b"/",
    b"-",
    b":",
    b"(",
    b" - ",
    b"|",
    b";",
    b">",
)
"""Where a field may be split further. A schema names one by its index."""

CLOCKS = (b"", b":", b"::", b"--", b"--T:", b"--T::", b"-- :", b"-- ::")
"""What may follow a number's first digits: each of these bytes, with two more digits after it."""

CLOCK_RADICES = (32, 60)
"""What two digits count up to: after a hyphen, as a month or a day; and otherwise, as a time."""

MOST_DIGITS = 17
"""In a number. The sum of a few such numbers, and the difference of two sums, still fit 62 bits."""

MOST_BLANKS = 64
"""White space at either end of a text that goes into its form. Each costs a pass over the column."""

LONGEST_LABEL = 48
"""Bytes from a cut to the end of the name that labels it."""

PIECE_BYTES = 256
"""The mean length of a piece cut by content. A changed piece is sent whole; an unchanged one costs time."""

FEW_TWINS = 4
"""Up to this many rows with one key are told apart by their order, and more by the row above."""

DELIMITERS = (b",", b"\t", b";", b"|", b"\n")
"""What may part the fields of a record. A schema names one by its index, as it does the next two."""

THOUSANDS = (b"", b",", b".", b" ", b"'")
"""What may part the thousands of a number."""

POINTS = (b".", b",")
"""What may stand before its decimals."""

MARKED_ROWS = 256
"""Rows from the top, of whose cells a column's MinHashes are taken. A ranking's top keeps its members."""

MIN_HASHES = 3
"""Of a column. One that has kept two thirds of its cells shares at least one seven times in eight."""

SUMMED_ROWS = 32
"""Rows from the top whose sum is a mark. It tells apart columns that have the same few values."""

HEAD_BYTES = 1 << 17
"""Of a file, in which those rows are looked for. They hold a few dozen rows of even a wide table."""
