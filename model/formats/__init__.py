"""Models written in other ways than a scenario file: a paper's equations, and SBML."""

__all__: list[str] = []
