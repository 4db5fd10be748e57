"""How long `analyze` takes on each catalogue scenario, and a 100 x 100 stability map."""

from __future__ import annotations

import subprocess
import sys
from collections import defaultdict
from functools import partial
from statistics import median

import numpy as np
from harness import figure, named, table, timed, write_section
from scipy.integrate import solve_ivp

import epicross
from epicross.ode.integrate import integrate
from epicross.scenarios import catalogue

MAP = {"beta": "0.05:0.7:100", "lam": "0.2:10:100"}


def analyses() -> tuple[str, str]:
    """Return the table by family, and the name of the slowest scenario."""
    epicross.analyze("textbook/sis")
    runs = {name: timed(partial(epicross.analyze, name), 1) for name in catalogue.names()}
    families = defaultdict(list)
    for name, timing in runs.items():
        families[name.partition("/")[0]].append(timing)
    rows = [
        (
            family,
            len(timings),
            median(timing.cpu for timing in timings),
            max(timing.cpu for timing in timings),
            sum(timing.value.completeness == "proven" for timing in timings),
        )
        for family, timings in families.items()
    ]
    columns = ("family", "scenarios", "median s", "slowest s", "lists proven complete")
    return table(columns, rows), max(runs, key=lambda name: runs[name].cpu)


def paths() -> str:
    rows = []
    for name in ("textbook/sir", "prison/coexistence", "tb-vaccine/brazil_fit"):
        scenario = epicross.load(name)
        times, model = np.linspace(0, scenario.until, 101), scenario.model
        change = model.scalar_function(model.equations.values())
        peer = partial(
            solve_ivp, change, (0, scenario.until), scenario.state, "LSODA", times,
            args=(scenario.arguments.tolist(),), rtol=1e-10, atol=1e-20 * scenario.state.sum(),
        )  # fmt: skip
        ours = partial(integrate, scenario, times)
        rows.append((name, 1e3 * timed(ours, 10).cpu, 1e3 * timed(peer, 10).cpu))
    return table(("one path", "epicross, ms", f"`solve_ivp` of {named('scipy')}, ms"), rows)


def main() -> None:
    by_family, slowest = analyses()
    command = [sys.executable, "-m", "epicross", "analyze", slowest]
    whole = timed(partial(subprocess.run, command, check=True, capture_output=True), 1)
    mapped = timed(partial(epicross.sweep, "prison/bistable", vary=MAP, workers=1), 1)
    bistable = sum(len(stable) > 1 for stable in mapped.value.grid.stable)
    write_section(
        "Deterministic analysis",
        __file__,
        "`analyze` on every catalogue scenario, with the model's compilation but not the imports:",
        by_family,
        f"The slowest is `{slowest}`. As a command, with Python's start and the imports, it takes "
        f"{figure(whole.cpu)} s.",
        f"The prison's stability map, every equilibrium at 100 x 100 values of `beta` and `lam`, "
        f"takes {figure(mapped.cpu)} s on one core. It finds {bistable} bistable points.",
        "Integration to 101 output times at a relative tolerance of 1e-10, beside the same "
        "equations and method called directly:",
        paths(),
    )


if __name__ == "__main__":
    main()
