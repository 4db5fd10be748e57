"""How often the verdict is wrong: on correct models, and on simulators with a planted fault."""

from __future__ import annotations

import argparse
import os
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import faults
from harness import table, write_section

import epicross
from epicross.comparison.ensembles import ensemble_from
from epicross.comparison.lab import Lab
from epicross.comparison.subject import Subject
from epicross.comparison.suite import GROUPS, examine
from epicross.comparison.verdicts import worst
from epicross.model.tables import TableOptions

CORRECT = (
    "mdr-tb/coexistence",
    "textbook/sir",
    "textbook/seir",
    "bovine-tb/small_herd",
    "bovine-tb/fade_out",
    "prison/small_wing",
    "mdr-tb/small_village",
    "mdr-tb/elimination",
    "h1n1/small_school",
)
CORRECT_SIMULATORS = (
    "textbook/sir",
    "bovine-tb/fade_out",
    "prison/small_wing",
    "h1n1/small_school",
)
VERDICTS = ("agrees", "finite_size", "inconclusive", "disagrees")


def verdicts(scenario, seeds, budget, simulator=None):
    """Count the overall verdicts of `compare` over seeds, analysing the ODE only once."""
    subject, counts = Subject(epicross.load(scenario)), Counter()
    # Claims are checked without chance, so one seed speaks for all.
    groups = [group for group in GROUPS if group != "claims"]
    for seed in seeds:
        lab = Lab(seed, faults.TOLERANCE, budget, workers=1)
        ensemble = simulator and ensemble_from(
            simulator.function(), subject.scenario, TableOptions(), seed, None
        )
        found = examine(subject, lab, GROUPS if seed == seeds[0] else groups, ensemble=ensemble)
        checks = [check for group in found.checks.values() for check in group]
        counts[worst(check.verdict for check in checks)] += 1
        for check in checks:
            if check.verdict in VERDICTS[2:] and (simulator is None or simulator.kind == "none"):
                print(f"{subject.scenario.name}, seed {seed}: {check}"[:600], file=sys.stderr)
    return counts


def own_runs(name, seeds, budget):
    return [f"`{name}`", "built in"], verdicts(name, range(seeds), budget)


def supplied_runs(recipe, seeds, budget):
    simulator = recipe[0](*recipe[1:])
    counts = verdicts(simulator.scenario, range(seeds), budget, simulator)
    name = f"`{simulator.scenario.name}`"
    if simulator.kind == "none":
        return [name, "supplied"], counts
    assert simulator.shift >= faults.LEAST_SHIFT, recipe
    return [simulator.kind, name, simulator.shift], counts


def tabulated(columns, results):
    totals = sum((counts for _, counts in results), Counter())
    rows = [[*labels, *(counts[v] for v in VERDICTS)] for labels, counts in results]
    shares = [f"**{totals[v] / totals.total():.1%}**" for v in VERDICTS]
    rows.append([f"**all {totals.total()}**", *[""] * (len(columns) - 1), *shares])
    return table([*columns, *(f"`{v}`" for v in VERDICTS)], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=50, help="for each correct model")
    parser.add_argument("--simulator-seeds", type=int, default=10, help="for each simulator")
    parser.add_argument("--budget", type=float, default=30.0)
    options = parser.parse_args()
    own, theirs = (options.seeds, options.budget), (options.simulator_seeds, options.budget)
    with ProcessPoolExecutor(os.cpu_count()) as pool:
        right = [pool.submit(own_runs, name, *own) for name in CORRECT]
        right += [
            pool.submit(supplied_runs, (faults.correct, n), *theirs) for n in CORRECT_SIMULATORS
        ]
        wrong = [pool.submit(supplied_runs, recipe, *theirs) for recipe in faults.PLANTED]
    write_section(
        "How often the verdict is wrong",
        __file__,
        "`make calibrate` counts overall verdicts over seeds from 0, at `--budget "
        f"{options.budget:g}` (the default is 30). Correct models "
        "should not get `disagrees`, and seldom `inconclusive`. Supplied functions are called "
        "4,096 times at most, which is too few where most outbreaks fail:",
        tabulated(["scenario", "runs"], [each.result() for each in right]),
        "Simulators with a planted fault, given as functions, should get `disagrees`. The shift "
        "is how far the fault moves the ODE; the changed rates are tuned to the least that "
        "counts.",
        tabulated(["fault", "scenario", "shift (tolerances)"], [each.result() for each in wrong]),
    )


if __name__ == "__main__":
    main()
