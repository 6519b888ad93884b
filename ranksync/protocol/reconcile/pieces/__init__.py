"""Syncing any bytes with no history and no schema. docs/pieces.md tells how it works."""

from ranksync.protocol.reconcile.pieces.stages import receiver, transmitter
from ranksync.protocol.reconcile.pieces.views import ByteView, thinning

__all__ = ["ByteView", "receiver", "thinning", "transmitter"]
