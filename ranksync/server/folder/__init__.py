"""Writing a published folder."""
