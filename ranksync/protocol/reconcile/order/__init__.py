"""The order of the items that both ends hold."""
