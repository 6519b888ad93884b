"""Rankings in files and Redis: read, watch, convert, write atomically. `location.py` opens a store."""
