"""Checks of one engine against another, their verdicts, and extinction studies."""

__all__: list[str] = []
