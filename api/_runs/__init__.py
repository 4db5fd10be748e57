"""The parts of ``run``: its outputs, its ensemble, its files and its result."""

__all__: list[str] = []
