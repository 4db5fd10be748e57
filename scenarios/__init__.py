"""The catalogue: published and textbook models as data, one folder for each family."""

__all__: list[str] = []
