"""The fields that the paper's protocols send, and their bookkeeping."""
