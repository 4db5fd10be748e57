"""What a scenario is: expressions, transitions, scaling, file formats and errors."""

__all__: list[str] = []
