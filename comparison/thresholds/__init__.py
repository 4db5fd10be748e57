"""Thresholds measured from simulations alone, beside their analytical values."""

__all__: list[str] = []
