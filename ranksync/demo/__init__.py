"""`ranksync demo`, with the kinds of damage and the bounds that the benchmarks and tests use too."""
