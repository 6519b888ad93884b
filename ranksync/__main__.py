"""`python -m ranksync`."""

from ranksync.cli import main

main()
