"""Rankings in files and Redis: read, watch, convert, write atomically."""

from ranksync.store.base import Kind, Store
from ranksync.store.conversion import convert, describe, describe_loss
from ranksync.store.format import Loss
from ranksync.store.layout import shape_of
from ranksync.store.location import open_store
from ranksync.store.names import FORMATS

__all__ = [
    "FORMATS",
    "Kind",
    "Loss",
    "Store",
    "convert",
    "describe",
    "describe_loss",
    "open_store",
    "shape_of",
]
