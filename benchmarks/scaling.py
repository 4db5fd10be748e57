"""How `ssa` scales: with the population, the runs, the threads and the size of the model."""

from __future__ import annotations

import subprocess
import sys
import time
from typing import Any

from harness import Timing, figure, table, timed, write_section
from workloads import A, B, C, ages, patches

import epicross


def measured(scenario: epicross.Scenario, runs: int, **options: Any) -> Timing:
    options = {"seed": 1, "workers": 1} | options
    epicross.run(scenario, runs=min(runs, 4000), **options)
    return timed(lambda: epicross.run(scenario, runs=runs, **options), repeats=2)


def row(label: str, timing: Timing) -> list[object]:
    result = timing.value
    return [label, f"{result.runs:,}", f"{result.events:,}", 1e9 * timing.cpu / result.events]


def sizes() -> str:
    a, b = A.scenario(), B.scenario()
    infection = {"from": "S", "to": "I", "hazard": "0.3*(1 + 0.3*cos(t/5))*I/N"}
    cases = {
        "A": (a, 2000),
        "A, ten times the population": (a.replace(scale=10), 2000),
        "A, ten times the runs": (a, 20_000),
        "A with seasonal transmission": (a.extended(transitions={"step0": infection}), 1000),
        "A, one long run": (a.replace(scale=1000), 1),
        "B, one long run": (b.replace(scale=20), 1),
    }
    rows = [row(label, measured(*case)) for label, case in cases.items()]
    return table(["", "runs", "events", "ns an event"], rows)


def large_models() -> str:
    rows = []
    for label, scenario in {
        "10 patches": patches(10),
        "60 patches": patches(60),
        "400 patches": patches(400),
        "16 ages, all mixing": ages(16),
        "100 ages, all mixing": ages(100),
    }.items():
        first = timed(lambda s=scenario: epicross.run(s, runs=1, until=1e-3, points=2), repeats=1)
        runs = max(1, 1600 // len(scenario.model.flows))
        timing = measured(scenario.replace(until=50), runs, points=11)
        rows.append([label, f"{len(scenario.model.flows):,}", first.cpu, row(label, timing)[-1]])
    return table(["", "transitions", "first call, s", "ns an event"], rows)


def threads() -> str:
    rows = []
    for label, work, runs in (("A", A, 40_000), ("B", B, 1024), ("C", C, 800_000)):
        one, two = (
            measured(work.scenario(), runs, points=work.points, workers=workers).wall
            for workers in (1, 2)
        )
        rows.append([label, f"{runs:,}", one, two, f"{figure(one / two)}x"])
    return table(["", "runs", "one thread, wall s", "two threads, wall s", "gain"], rows)


def memory() -> str:
    rows = []
    for runs in (100_000, 1_000_000):
        script = (
            "import epicross, pathlib, re\n"
            f"epicross.run('textbook/sir', set=dict(S=190), runs={runs}, seed=1)\n"
            r"print(re.search(r'VmHWM:\s*(\d+)', pathlib.Path('/proc/self/status').read_text())[1])"
        )
        started = time.perf_counter()
        kibibytes = int(subprocess.check_output([sys.executable, "-c", script]))
        rows.append([f"{runs:,}", kibibytes * 1024 / 1e6, time.perf_counter() - started])
    return table(["runs of C", "peak memory of the process, MB", "wall s"], rows)


def main() -> None:
    epicross.run(patches(60), runs=1, until=1e-3)
    write_section(
        "How the exact engine scales",
        __file__,
        "Each figure is for the whole call of `run`. Time is in proportion to the events. A single "
        "run is not vectorised, but does not pay for the other 31 lanes either.",
        sizes(),
        "In large models an event works out only the rates that it changes, and nothing is "
        "compiled for the model. Where every age infects every other, one case changes them all.",
        large_models(),
        threads(),
        memory() if sys.platform == "linux" else "Memory is measured on Linux only.",
    )


if __name__ == "__main__":
    main()
