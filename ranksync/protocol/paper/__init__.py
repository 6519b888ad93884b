"""The protocols of Su and Milenkovic, "Synchronizing Rankings via Interactive Communication".

Each protocol is a `transmitter` and a `receiver` over arrays of distinct integer symbols. Throughout, `x`
is the true ranking, `y` the copy, `d` the difference of their lengths and `size` that of the alphabet.
The pair exported here works on items, and picks the protocol by name. docs/protocols.md is the manual.

A receiver takes nothing about the damage on trust. It sends only replies that fit both lengths, and raises
`Mismatch` where there is none; so a transmitter may treat any other reply as a `ProtocolError`. Damage of
the wrong kind can also pass unnoticed and give a wrong list, which the caller's digest has to catch.
"""

from ranksync.protocol.paper.dispatch import receiver, transmitter

__all__ = ["receiver", "transmitter"]
