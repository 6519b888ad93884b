"""Compact codes for numbers, subsets, permutations and text. Each encoder stands beside its decoder."""
