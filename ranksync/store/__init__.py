"""Rankings in files and Redis: read, watch, convert, write atomically."""

from ranksync.store.base import FORMATS, Kind, Store
from ranksync.store.formats.conversion import convert, describe, describe_loss
from ranksync.store.formats.interface import Loss
from ranksync.store.formats.layout import shape_of
from ranksync.store.location import open_store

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
