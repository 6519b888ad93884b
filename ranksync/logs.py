"""Log events: a name and fields, written as one line of text or of JSON.

They go to the standard logger named `ranksync`. Each record carries `event` and `fields` as attributes.
"""

import json
import logging
import re
import time
from functools import lru_cache, partial

from ranksync import progress
from ranksync.display import printable, timestamp

_logger = logging.getLogger("ranksync")
_BARE = re.compile(r"[\w.:/\[\]+-]+", re.ASCII)
_to_json = json.JSONEncoder(default=str).encode


def _log(level: int, event: str, /, **fields: object) -> None:
    if not _logger.isEnabledFor(level):
        return
    if _own_handler in logging.root.handlers:  # a record costs more than sending a follower its delta
        _own_handler.write(time.time(), level, event, fields)
    else:
        _logger.log(level, "%s", _text(event, fields), extra={"event": event, "fields": fields})


info = partial(_log, logging.INFO)
warning = partial(_log, logging.WARNING)
error = partial(_log, logging.ERROR)


def _text(event: str, fields: dict[str, object]) -> str:
    pairs = [f"{key}={value if type(value) is int else _word(value)}" for key, value in fields.items()]
    return " ".join([event, *pairs])


def _word(value: object) -> str:
    """A value that cannot pass for another field, another line or a terminal escape."""
    text = str(value)
    return text if _BARE.fullmatch(text) else printable(json.dumps(text, ensure_ascii=False))


@lru_cache(1)
def _second(unix_time: int) -> str:
    return timestamp(unix_time).removesuffix("Z")


class _Handler(logging.Handler):
    style = "text"

    def emit(self, record: logging.LogRecord) -> None:
        self.write(record.created, record.levelno, None, {"reason": self.format(record)})

    def write(self, created: float, level: int, event: str | None, fields: dict[str, object]) -> None:
        """With no event, it is a note or another library's message."""
        when = f"{_second(int(created))}.{int(created % 1 * 1000):03}Z"
        name = logging.getLevelName(level).lower()
        if self.style == "json":
            line = _to_json({"time": when, "level": name, "event": event or "other", **fields})
        elif self.style == "brief":
            line = f"ranksync: {printable(str(fields.get('reason') or _text(event or '', fields)))}"
        else:
            line = f"{when} {name} {_text(event, fields) if event else printable(str(fields['reason']))}"
        progress.write_line(line)


_own_handler = _Handler()


def to_stderr(*, style: str, level: str) -> None:
    """Write ranksync's events from `level` up, and other libraries' warnings, to standard error.

    The style is `text` or `json` for a daemon, or `brief`, the reason alone, for other commands.
    """
    _own_handler.style = style
    logging.basicConfig(format="%(message)s", handlers=[_own_handler], level=logging.WARNING, force=True)
    _logger.setLevel(level.upper())
