"""Fitting the ODE to data: the problem, the noise, the search, and profile intervals."""

__all__: list[str] = []
