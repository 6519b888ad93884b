"""Code that only peers of an earlier release need.

Nothing here runs between two peers of today's version, and the layers below know nothing of it. When a
release is no longer supported, its part of this package goes, with the calls to it in server/ and client/.
"""
