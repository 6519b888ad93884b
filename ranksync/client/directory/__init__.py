"""A directory that mirrors all of a server's rankings: `pull --all` and `follow --all`."""
