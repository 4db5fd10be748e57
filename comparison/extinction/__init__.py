"""Extinction in small populations: each method, the choice among them, and studies."""

__all__: list[str] = []
