"""Bit fields, frames, control messages and the meter. No I/O outside `transport`; nothing of rankings."""
