"""Any file as a table of cells, from which the same bytes can be joined again. docs/cells.md is the manual.

A `Schema` says where to cut: into records, each record into fields, and each field into a payload and its
form. The payload is a number or a text. The form is whatever surrounds it: delimiters, quotes, a JSON
member's name, a unit. Cutting only ever parts the bytes, so a schema that fits badly makes a table that
takes more bytes to sync, never a wrong one.

The server guesses a schema (`guess/`, free to tune) and sends it. How a schema cuts is part of the wire
format, since a delta counts on both ends cutting the old version alike.
"""
