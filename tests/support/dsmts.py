"""The Discrete Stochastic Model Test Suite: where it is, and how its guide scores a simulator.

Evans, Gillespie and Wilkinson, Bioinformatics 24:285-286 (2008). The cases are not shipped here.
"""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import epicross
from epicross.comparison.engines import batches
from epicross.model.batch import Request
from epicross.model.tables import TableOptions, read_table

_CHECKOUT = Path(__file__).resolve().parents[2]
SUITE = Path(os.environ.get("EPICROSS_DSMTS") or _CHECKOUT.parent / "shared" / "dsmts")

Z_RANGE, Y_RANGE = 3, 5
# Most runs of this case die out, so its counts are far from normal and the guide expects Y to miss.
SKEWED = "00003"


@dataclass(frozen=True)
class Score:
    """Each miss is a species and a time.

    Attributes:
        points: How many means were scored.
        wrong: Values that are certain, and differ.
        z: Means outside their range.
        y: Variances outside their range.
        y_by_kurtosis: Variances outside it, once Y is divided by its own standard deviation.
    """

    points: int
    wrong: set
    z: set
    y: set
    y_by_kurtosis: set

    def misses(self, case):
        variances = self.y_by_kurtosis if case.name == SKEWED else self.y
        return {("Z", *miss) for miss in self.z} | {("Y", *miss) for miss in variances}


def cases(suite=SUITE):
    """Return the folder of each case that gives true means and deviations."""
    settings = sorted(Path(suite).glob("*/*-settings.txt"))
    return [path.parent for path in settings if "meanRange" in path.read_text()]


def score(case, runs, seed):
    model = sorted(case.glob("*-sbml-l[23]v*.xml"))[-1]
    truth = read_table(case / f"{case.name}-results.csv", TableOptions(decimal="point"))
    times = truth.numbers("time")
    scenario = epicross.load(model, until=times[-1])
    names = [name.removesuffix("-mean") for name in truth.columns if name.endswith("-mean")]
    amounts = scenario.model.array_function(scenario.model.scope.resolve(name) for name in names)
    parts = batches(Request(scenario, times, seed), "ssa", range(runs), workers=1)
    values = amounts(times, np.concatenate([part.counts for part in parts]), scenario.arguments)
    mean, sd = (
        np.array([truth.numbers(f"{n}-{kind}") for n in names]).T for kind in ("mean", "sd")
    )
    standard = (values - mean) / np.where(sd > 0, sd, 1)
    y = np.sqrt(runs / 2) * ((standard**2).mean(axis=0) - 1)
    spread_of_y = np.sqrt((standard**2).var(axis=0) / 2)

    def where(misses):
        return {(names[column], times[row]) for row, column in np.argwhere(misses)}

    return Score(
        points=int((sd > 0).sum()),
        wrong=where((sd == 0) & (standard != 0).any(axis=0)),
        z=where((sd > 0) & (np.sqrt(runs) * abs(standard.mean(axis=0)) >= Z_RANGE)),
        y=where((sd > 0) & (abs(y) >= Y_RANGE)),
        y_by_kurtosis=where((sd > 0) & (abs(y) >= Y_RANGE * spread_of_y)),
    )


def verdict(case, runs):
    """Score a case, and say whether it passes: one miss may be chance, and more must not recur."""
    first = score(case, runs, seed=1)
    misses = first.misses(case)
    recurring = misses & score(case, runs, seed=2).misses(case) if len(misses) > 1 else set()
    return first, not first.wrong and not recurring
