"""Bit fields, frames, the hello and the meter. Knows nothing of rankings."""
