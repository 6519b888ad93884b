"""Today's code against the released code, over loopback. See docs/compatibility.md."""
