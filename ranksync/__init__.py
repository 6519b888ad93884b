"""Keep a copy of a ranking exact over a thin link."""
