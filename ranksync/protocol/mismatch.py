"""How a way of syncing gives up."""


class Mismatch(Exception):
    """The two rankings do not differ as this way assumes. The session carries on with another."""
