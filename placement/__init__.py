"""Where to put controllers. The name is reserved: this release has no placement methods."""

__all__: list[str] = []
