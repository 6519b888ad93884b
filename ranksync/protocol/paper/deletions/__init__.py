"""The copy has lost items."""
