"""Sharing ODE work, which holds the GIL, among processes or on a cluster."""

from __future__ import annotations

from functools import partial

from epicross.ode.trials import Mapper
from epicross.stochastic.executor import Scheduler, ordered_map, worker_count


def mapper_for(workers: int | None, scheduler: Scheduler, *, long: bool = False) -> Mapper:
    """Return a map. Processes take seconds to start, so by default only `long` work gets them."""
    count = worker_count(1 if workers is None and not long else workers)
    return partial(ordered_map, workers=count, scheduler=scheduler, processes=True)
