"""The daemon that holds the true rankings."""
