"""From bytes to a ranking and back, and from one format to another."""
