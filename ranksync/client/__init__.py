"""The end that holds the copy: pull, follow and status."""
