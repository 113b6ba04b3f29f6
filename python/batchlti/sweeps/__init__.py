"""sweeps."""

__all__: list[str] = []
