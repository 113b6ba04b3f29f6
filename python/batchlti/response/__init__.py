"""response."""

__all__: list[str] = []
