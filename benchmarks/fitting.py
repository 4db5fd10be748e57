"""How often a fit's 95% intervals hold the truth, and what a fit costs."""

from __future__ import annotations

import warnings
from functools import partial

import numpy as np
import pandas as pd
from harness import table, timed, write_section

import epicross
from epicross.ode.integrate import integrate

DATA_SETS = 30
WEEKS = np.arange(0.0, 113, 7)
DISPERSION = 10


def coverage(method: str) -> list[object]:
    truth = epicross.load("textbook/sir")
    mean = -np.diff(integrate(truth, WEEKS).states[:, 0])
    generator = np.random.default_rng(1)
    draw = {
        "least-squares": lambda: generator.normal(mean, 30),
        "poisson": lambda: generator.poisson(mean),
        "negative-binomial": lambda: generator.negative_binomial(
            DISPERSION, DISPERSION / (DISPERSION + mean)
        ),
    }[method]
    held = []
    for _ in range(DATA_SETS):
        estimates = epicross.fit(
            truth,
            pd.DataFrame({"time": WEEKS[1:], "cases": draw()}),
            estimate="beta,gamma",
            observe={"cases": "incidence(infection)"},
            method=method,
            starts=1,
        ).estimates
        held.append(estimates["guess"].between(estimates["low"], estimates["high"]))
    return [method, *(f"{count} of {DATA_SETS}" for count in np.sum(held, axis=0))]


def main() -> None:
    warnings.simplefilter("ignore", epicross.EpicrossWarning)
    brazil = partial(
        epicross.fit,
        "tb-vaccine/brazil_fit",
        "tb-vaccine/brazil.csv",
        estimate="beta,nu,sigma",
        observe={"new_tb_cases": "B"},
        origin=1981,
    )
    rows = [coverage(method) for method in ("least-squares", "poisson", "negative-binomial")]
    write_section(
        "Fitting",
        __file__,
        f"An SIR wave's {len(WEEKS) - 1} weekly counts were drawn {DATA_SETS} times under each "
        "method's own noise, and fitted. The table gives how often the 95% interval held the true "
        "value. An exact interval gives 25 or more in over 99% of such studies.",
        table(["method", "beta", "gamma"], rows),
        f"Three parameters fitted to Brazil's notifications, with five starts and intervals, take "
        f"{timed(brazil, 1).cpu:.1f} s.",
    )


if __name__ == "__main__":
    main()
