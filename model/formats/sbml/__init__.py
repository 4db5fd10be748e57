"""SBML in and out, through python-libsbml."""

__all__: list[str] = []
