"""The copy has the same items, after one move or one swap."""
