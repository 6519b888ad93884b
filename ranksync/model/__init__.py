"""The ranking as data: string arrays, keys, the digest and changes. No codes and no I/O."""
