"""Chance at the level of counts: kernels, ensembles and the theory of extinction."""

__all__: list[str] = []
