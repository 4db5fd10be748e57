"""Individuals: the Mesa model, contact structures and the compiled agent kernel."""

__all__: list[str] = []
