"""The other exact simulators of counts. Each is made ready here, outside the timing.

What each function returns makes so many runs, with all their output points, and gives the checked
class's count at the end of each.
"""

from __future__ import annotations

import os
import shutil
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from unittest import mock

import gillespy2
import rebop
import roadrunner
from harness import named
from workloads import Workload

Runs = Callable[[int], list[float]]


def with_rebop(work: Workload, *, inner: bool) -> Runs:
    system = rebop.Gillespie()
    for step in work.steps:
        source, target = ([name] if name else [] for name in (step.source, step.target))
        if not step.infectious:
            system.add_reaction(step.constant, source, target)
        elif work.closed:
            constant = step.constant / sum(work.initial.values())
            system.add_reaction(constant, [*source, step.infectious], [*target, step.infectious])
        else:
            system.add_reaction(work.rate(step), source, target)

    def public(seed: int) -> float:
        paths = system.run(work.initial, work.until, work.points - 1, rng=seed)
        return paths[work.checked].values[-1]

    def without_xarray(seed: int) -> float:
        system.gillespie.set_init(work.initial)
        _, paths = system.gillespie.run(work.until, work.points - 1, params={}, seed=seed)
        return paths[work.checked][-1]

    return lambda runs: list(map(without_xarray if inner else public, range(runs)))


def with_roadrunner(work: Workload) -> Runs:
    runner = roadrunner.RoadRunner()
    runner.addCompartment("world", 1.0, False)
    for name, count in work.initial.items():
        runner.addSpecies(name, "world", initAmount=count, hasOnlySubstanceUnits=True)
    for number, step in enumerate(work.steps):
        source, target = ([name] if name else [] for name in (step.source, step.target))
        runner.addReaction(f"step{number}", source, target, work.rate(step), False)
    runner.regenerateModel()
    runner.setIntegrator("gillespie")
    runner.integrator.variable_step_size = False
    runner.integrator.seed = 1
    runner.timeCourseSelections = ["time", *work.initial]
    column = 1 + list(work.initial).index(work.checked)

    def one() -> float:
        runner.reset()
        return runner.simulate(0, work.until, work.points)[-1, column]

    return lambda runs: [one() for _ in range(runs)]


def with_gillespy2(work: Workload, *, flags: str) -> Runs:
    model = gillespy2.Model()
    for name, count in work.initial.items():
        model.add_species(gillespy2.Species(name=name, initial_value=count, mode="discrete"))
    for number, step in enumerate(work.steps):
        source, target = ({name: 1} if name else {} for name in (step.source, step.target))
        reaction = gillespy2.Reaction(
            f"step{number}", source, target, propensity_function=work.rate(step)
        )
        model.add_reaction(reaction)
    model.timespan(gillespy2.TimeSpan.linspace(work.until, work.points))
    # It has no setting for the compiler's flags, so they are added by a stand-in on the path.
    with tempfile.TemporaryDirectory() as folder:
        compiler = Path(folder, "g++")
        compiler.write_text(f'#!/bin/sh\nexec {shutil.which("g++")} {flags} "$@"\n')
        compiler.chmod(0o755)
        path = os.pathsep.join([folder, str(Path(sys.executable).parent), os.environ["PATH"]])
        with mock.patch.dict(os.environ, PATH=path):
            solver = gillespy2.SSACSolver(model=model)
            solver.run(number_of_trajectories=1, seed=1)
    return lambda runs: [
        path[work.checked][-1] for path in solver.run(number_of_trajectories=runs, seed=1)
    ]


SHIPPED: dict[str, Callable[[Workload], Runs]] = {
    named("rebop"): partial(with_rebop, inner=False),
    named("libroadrunner"): with_roadrunner,
    f"{named('gillespy2')}, C++ solver": partial(with_gillespy2, flags=""),
}
TUNED: dict[str, Callable[[Workload], Runs]] = {
    "rebop's inner object, without xarray": partial(with_rebop, inner=True),
    "gillespy2 built with -O3 -march=native": partial(with_gillespy2, flags="-O3 -march=native"),
}
