"""The scanners for JSON and for delimited text. The file formats and the tables both find their cuts here.

A scanner gives offsets into the text and copies nothing. It accepts any bytes, and what it finds in malformed
text is part of the wire format too, since both ends must cut a damaged copy alike.
"""
