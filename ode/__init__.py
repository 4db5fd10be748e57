"""The deterministic side: integration, thresholds, equilibria, sensitivity and fitting."""

__all__: list[str] = []
