"""Rankings in files and Redis: read, watch, convert, write atomically."""

from ranksync.store.base import FORMATS, TABLES, Kind, Store
from ranksync.store.documents import document_of, format_of
from ranksync.store.file.exact_store import ExactStore
from ranksync.store.file.records import check_record_format, read_records
from ranksync.store.formats.cleaning import Cleaned, describe_cleaning
from ranksync.store.formats.conversion import convert, describe, describe_loss
from ranksync.store.formats.doubts import describe_doubts
from ranksync.store.formats.interface import Loss
from ranksync.store.formats.layout import shape_of
from ranksync.store.formats.scoring import Scoring
from ranksync.store.location import STANDARD_OUTPUT, open_exact, open_store
from ranksync.store.version import Version
from ranksync.store.view import View, Wanted, check_wanted, view_of

__all__ = [
    "FORMATS",
    "STANDARD_OUTPUT",
    "TABLES",
    "Cleaned",
    "ExactStore",
    "Kind",
    "Loss",
    "Scoring",
    "Store",
    "Version",
    "View",
    "Wanted",
    "check_record_format",
    "check_wanted",
    "convert",
    "describe",
    "describe_cleaning",
    "describe_doubts",
    "describe_loss",
    "document_of",
    "format_of",
    "open_exact",
    "open_store",
    "read_records",
    "shape_of",
    "view_of",
]
