"""Reading a published folder."""
