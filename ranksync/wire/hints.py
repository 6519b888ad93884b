"""What a user may say of a CSV or TSV source, so that it need not be guessed. Either end may say it."""

from typing import Any, NamedTuple

from ranksync.errors import UsageError
from ranksync.wire import control

_CHOICES = (None, False, True)
_TAB_NAMES = ("tab", "\\t")


class Hints(NamedTuple):
    """None leaves a thing to the guess."""

    header: bool | None = None
    delimiter: bytes | None = None
    quotes: bool | None = None
    """Whether a quote opens a quoted cell, or is text like any other."""

    @classmethod
    def of(cls, header: bool | None, delimiter: str | None, quotes: bool | None) -> "Hints":
        """From the user's options."""
        if delimiter is None:
            return cls(header, None, quotes)
        spelt = b"\t" if delimiter in _TAB_NAMES else delimiter.encode(errors="backslashreplace")
        if not _may_delimit(spelt):
            raise UsageError("--delimiter takes 'tab', a space, or one ASCII sign other than a quote")
        return cls(header, spelt, quotes)

    def over(self, others: "Hints") -> "Hints":
        """These, and the others where these are silent."""
        said: dict[str, Any] = {name: value for name, value in self._asdict().items() if value is not None}
        return others._replace(**said)

    def pack(self) -> bytes:
        code = _CHOICES.index(self.header) + len(_CHOICES) * _CHOICES.index(self.quotes)
        return b"" if self == NO_HINTS else bytes([code]) + (self.delimiter or b"")

    @classmethod
    def unpack(cls, data: bytes) -> "Hints":
        quotes, header = divmod(data[0] if data else 0, len(_CHOICES))
        if quotes >= len(_CHOICES) or (data[1:] and not _may_delimit(data[1:])):
            raise control.malformed()
        return cls(_CHOICES[header], data[1:] or None, _CHOICES[quotes])


NO_HINTS = Hints()


def _may_delimit(text: bytes) -> bool:
    return len(text) == 1 and text.isascii() and not text.isalnum() and text not in b'"\r\n\0'
