"""A Redis sorted set as a store."""
