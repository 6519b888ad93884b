"""A teaching decoder for docs/cell-format.md and docs/codes.md, with a file for each of their sections.

It shows that those pages are enough, so it imports nothing from ranksync, and follows them where a quicker
way exists. It has no limits on time or memory: do not give it a stranger's file.
"""

from .bits import RejectedError
from .message import decode

__all__ = ["RejectedError", "decode"]
