"""What an exchange cost. Forward is server to client; feedback is client to server."""

from dataclasses import dataclass


@dataclass
class Meter:
    forward_bytes: int = 0
    """Every payload byte, with the hello, digest, framing and padding; before any TLS."""
    feedback_bytes: int = 0
    forward_bits: int = 0
    """The protocol's own fields alone."""
    feedback_bits: int = 0
    round_trips: int = 0
    """How often the client waited for the server."""

    @property
    def total_bytes(self) -> int:
        return self.forward_bytes + self.feedback_bytes
