"""Syncing with no history: any items, any mix of edits. docs/reconcile.md tells how it works."""

from ranksync.protocol.reconcile.stages import (
    ReconcileOptions,
    columns_receiver,
    columns_transmitter,
    may_pay,
    receiver,
    transmitter,
)

__all__ = [
    "ReconcileOptions",
    "columns_receiver",
    "columns_transmitter",
    "may_pay",
    "receiver",
    "transmitter",
]
