"""Choosing how to sync an unknown copy, by evidence. docs/pieces.md tells how it works.

A file can be seen as a table under one key or another, as pieces, or as a skeleton with numbers. Each such
*view* is a set of keys, and a sketch of a few bytes tells the client how many of them it lacks. From that
comes a forecast of what each view would cost. The cheapest is used, or a first copy if none promises to beat
that.
"""

from ranksync.protocol.survey.respondent import receiver
from ranksync.protocol.survey.surveyor import Surveyor, prepare

__all__ = ["Surveyor", "prepare", "receiver"]
