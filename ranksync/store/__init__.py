"""Rankings in files and Redis: read, watch, convert, write atomically."""

from ranksync.store.base import FORMATS, Kind, Store
from ranksync.store.file.exact_store import ExactStore
from ranksync.store.file.records import check_record_format, read_as_released, read_records
from ranksync.store.formats.cleaning import Cleaned, cleaning_for, describe_cleaning
from ranksync.store.formats.conversion import convert, describe, describe_loss
from ranksync.store.formats.exact import join_bytes, split_bytes
from ranksync.store.formats.interface import Loss
from ranksync.store.formats.json.documents import is_extended
from ranksync.store.formats.layout import shape_of
from ranksync.store.location import open_exact, open_store
from ranksync.store.text_codec import text_codec
from ranksync.store.version import Version

__all__ = [
    "FORMATS",
    "Cleaned",
    "ExactStore",
    "Kind",
    "Loss",
    "Store",
    "Version",
    "check_record_format",
    "cleaning_for",
    "convert",
    "describe",
    "describe_cleaning",
    "describe_loss",
    "is_extended",
    "join_bytes",
    "open_exact",
    "open_store",
    "read_as_released",
    "read_records",
    "shape_of",
    "split_bytes",
    "text_codec",
]
