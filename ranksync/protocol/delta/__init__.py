"""Syncing a copy whose version the server still holds: it knows the edits, and sends them in one reply."""

from ranksync.protocol.delta.edits import decode, encode

__all__ = ["decode", "encode"]
