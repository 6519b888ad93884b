"""Sources beyond one file or sorted set. Each is a `Feed`, or a `FeedGroup` of those."""
