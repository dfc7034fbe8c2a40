"""Several controllers that serve one network. Nothing here does I/O."""
