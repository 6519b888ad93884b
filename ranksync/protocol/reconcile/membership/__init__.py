"""Set reconciliation: which items do both ends hold?"""
