"""design."""

__all__: list[str] = []
