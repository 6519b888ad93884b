"""What the server may say once it has heard the client's answer, or a view has given up."""

from enum import IntEnum


class Verdict(IntEnum):
    GO_ON = 0
    """With the search that has begun."""
    CHANGE = 1
    """To the view whose number follows."""
    ASK = 2
    """A question follows, and if there is a table, the opening of its search."""
    FIRST_COPY = 3


class Interruption(Exception):
    """Ends the search that had begun, with the verdict on it."""

    def __init__(self, verdict: Verdict) -> None:
        self.verdict = verdict
