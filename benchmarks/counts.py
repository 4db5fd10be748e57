"""`ssa` beside the other exact simulators of counts, on one thread, checking that all agree."""

from __future__ import annotations

import math

import numpy as np
import peers
from harness import figure, table, timed, write_section
from workloads import A, B, C, Workload

import epicross

# For each: the workload, epicross's runs, and a peer's.
WORKLOADS = {"A": (A, 4000, 100), "B": (B, 128, 6), "C": (C, 100_000, 500)}
MOST_STANDARD_ERRORS = 4.5


def measure(work: Workload, runs: int, peer_runs: int) -> tuple[dict[str, float], float]:
    """Return each simulator's seconds a run, and the events a run."""
    scenario = work.scenario()

    def ours() -> epicross.Simulation:
        return epicross.run(scenario, runs=runs, points=work.points, seed=1, workers=1)

    ours()
    timing = timed(ours)
    result = timing.value
    mean, sd = (frame[work.checked].iloc[-1] for frame in (result.mean, result.sd))
    seconds = {"epicross": timing.cpu / runs}
    for name, prepare in (peers.SHIPPED | peers.TUNED).items():
        simulate = prepare(work)
        simulate(1)
        timing = timed(lambda simulate=simulate: simulate(peer_runs), repeats=2)
        errors = (np.mean(timing.value) - mean) / (sd * math.sqrt(1 / peer_runs + 1 / runs))
        if abs(errors) > MOST_STANDARD_ERRORS:
            raise SystemExit(f"{name} is {errors:.1f} standard errors from epicross")
        seconds[name] = timing.cpu / peer_runs
    return seconds, result.events / runs


def main() -> None:
    (a, a_events), (b, b_events), (c, c_events) = (measure(*each) for each in WORKLOADS.values())
    rows: list[list[object]] = [
        [name, 1e9 * a[name] / a_events, 1e9 * b[name] / b_events, 1 / c[name]] for name in a
    ]
    for label, group in (
        ("libroadrunner", [name for name in a if name.startswith("libroadrunner")]),
        ("the fastest peer as shipped", peers.SHIPPED),
        ("the fastest peer, tuned or not", peers.SHIPPED | peers.TUNED),
    ):
        ratios = (min(each[name] for name in group) / each["epicross"] for each in (a, b, c))
        rows.append([f"**epicross against {label}**", *(f"**{figure(r)}x**" for r in ratios)])
    write_section(
        "Exact simulation of counts",
        __file__,
        f"A is SIR in 10,000 people ({figure(a_events)} events a run). B is an endemic model with "
        f"8 classes and 25 flows ({figure(b_events)}). C is SIR in 200 people "
        f"({figure(c_events)}), where recording counts for most. They have 201, 366 and 201 "
        "output points.",
        table(["", "A, ns an event", "B, ns an event", "C, runs a second"], rows),
        "epicross's time is that of the whole call `run(..., workers=1)`, with its means, "
        "deviations and quantiles, for 4,000, 128 and 100,000 runs. The peers only return their "
        "paths, and are given a constant total and mass action where the model allows. Every "
        f"peer's mean at the horizon is within {MOST_STANDARD_ERRORS} standard errors of ours.",
    )


if __name__ == "__main__":
    main()
