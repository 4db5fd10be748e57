"""Checks of what a paper or a user asserts in ``[claims]``."""

__all__: list[str] = []
