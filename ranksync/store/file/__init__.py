"""A file as a store: encodings, atomic replacement and watching."""
