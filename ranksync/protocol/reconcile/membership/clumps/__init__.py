"""Runs of items that only one end holds, found by position at a cost that hardly grows with their length."""
