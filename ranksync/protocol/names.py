"""The names of the ways to sync. Cheap to import: the command line lists them."""

AUTO = "auto"
PAPER = ("identical", "limited-feedback", "block", "translocation", "translocation-swapped", "transposition")
CHOICES = (AUTO, *PAPER)
"""What a client may ask for. The hello carries the index, so new names go at the end."""

UNCHANGED = "unchanged"
DELTA = "delta"
RECONCILE = "reconcile"
LOW_FEEDBACK = "low-feedback"
WHOLE = "whole"


def reconciled(low_feedback: bool) -> str:
    return LOW_FEEDBACK if low_feedback else RECONCILE
