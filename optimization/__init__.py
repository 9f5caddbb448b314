"""Arrays in, decisions out, no I/O."""
