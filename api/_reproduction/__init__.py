"""The parts of ``reproduce``: recomputing printed values, and judging whether they match."""

__all__: list[str] = []
