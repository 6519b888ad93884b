"""Log events: a name and fields, written as one line of text or of JSON.

They go to the standard logger named `ranksync`. Each record carries `event` and `fields` as attributes.
"""

import json
import logging
import re
from datetime import UTC, datetime

from ranksync import progress
from ranksync.display import printable

_logger = logging.getLogger("ranksync")
_BARE = re.compile(r"[\w.:/\[\]+-]+", re.ASCII)


def info(event: str, **fields: object) -> None:
    _log(logging.INFO, event, fields)


def warning(event: str, **fields: object) -> None:
    _log(logging.WARNING, event, fields)


def error(event: str, **fields: object) -> None:
    _log(logging.ERROR, event, fields)


def _log(level: int, event: str, fields: dict[str, object]) -> None:
    if _logger.isEnabledFor(level):
        words = [event, *(f"{key}={_word(value)}" for key, value in fields.items())]
        _logger.log(level, "%s", " ".join(words), extra={"event": event, "fields": fields})


def _word(value: object) -> str:
    """A value that cannot pass for another field, another line or a terminal escape."""
    text = str(value)
    return text if _BARE.fullmatch(text) else printable(json.dumps(text, ensure_ascii=False))


class _Handler(logging.StreamHandler):  # type: ignore[type-arg]
    def __init__(self, style: str) -> None:
        super().__init__()
        self.style = style

    def format(self, record: logging.LogRecord) -> str:
        event, fields = getattr(record, "event", None), getattr(record, "fields", {})
        if self.style == "brief":
            return f"ranksync: {printable(fields.get('reason') or record.getMessage())}"
        when = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")[:-6] + "Z"
        level = record.levelname.lower()
        if self.style == "text":
            return f"{when} {level} {printable(super().format(record))}"
        fields = fields if event else {"reason": super().format(record)}
        return json.dumps({"time": when, "level": level, "event": event or "other", **fields}, default=str)

    def emit(self, record: logging.LogRecord) -> None:
        with progress.cleared():
            super().emit(record)


def to_stderr(*, style: str, level: str) -> None:
    """Write ranksync's events from `level` up, and other libraries' warnings, to standard error.

    The style is `text` or `json` for a daemon, or `brief`, the reason alone, for other commands.
    """
    logging.basicConfig(format="%(message)s", handlers=[_Handler(style)], level=logging.WARNING, force=True)
    _logger.setLevel(level.upper())
