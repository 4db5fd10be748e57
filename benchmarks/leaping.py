"""`tau` on whole countries, and its bias against `ssa`."""

from __future__ import annotations

import numpy as np
from harness import table, timed, write_section
from workloads import A, B

import epicross


def countries() -> str:
    rows = []
    for name in ("bovine-tb/morocco", "tb-vaccine/brazil_fit"):
        scenario = epicross.load(name)
        classes = list(scenario.model.compartments)
        epicross.run(scenario, engine="tau", runs=1)
        timing = timed(
            lambda s=scenario: epicross.run(s, engine="tau", runs=100, seed=1, workers=1), repeats=1
        )
        means, solved = (
            timing.value.mean[classes],
            epicross.run(scenario, engine="ode").mean[classes],
        )
        gap = ((means - solved).abs() / solved.where(solved >= 100)).max().max()
        rows.append([f"`{name}`", f"{scenario.counts.sum():,}", timing.cpu, f"{gap:.2%}"])
    return table(["", "individuals", "100 runs, s", "largest gap from the ODE"], rows)


def bias() -> str:
    rows = []
    for label, scenario, runs in (
        ("A", A.scenario(), 10_000),
        ("A, 100 times the population", A.scenario().replace(scale=100), 1000),
        ("A, 10 cases among a million", A.scenario().replace(set={"S": 1e6}), 1000),
        ("B, 10 times the population, one year", B.scenario().replace(scale=10, until=365), 1000),
    ):
        classes = list(scenario.model.compartments)
        exact, leapt = (
            timed(
                lambda e=engine, s=scenario, n=runs, k=seed: epicross.run(
                    s, engine=e, runs=n, points=21, seed=k
                ),
                repeats=1,
            )
            for seed, engine in enumerate(("ssa", "tau"))
        )
        mean, sd = exact.value.mean[classes], exact.value.sd[classes]
        gaps = (leapt.value.mean[classes] - mean).abs() / mean.max()
        noise = 2 * np.sqrt(2 / runs) * sd / mean.max()
        ratio = np.sqrt((leapt.value.sd[classes] ** 2).sum() / (sd**2).sum())
        spread = f"{ratio.min():.3f} to {ratio.max():.3f}"
        worst = [f"{frame.max().max():.3%}" for frame in (gaps, noise)]
        rows.append([label, f"{runs:,}", *worst, spread, leapt.cpu / exact.cpu])
    columns = ["", "runs", "largest gap in means", "two standard errors", "ratio of deviations"]
    return table([*columns, "time, over `ssa`'s"], rows)


def main() -> None:
    write_section(
        "Leaping",
        __file__,
        "The gap is the largest relative one over all 201 times and every class of 100 or more. It "
        "includes the sampling error of 100 runs, which is about 0.5% for a class of 400.",
        countries(),
        "Against `ssa`, gaps are shares of each class's peak, over 21 times. Deviations are pooled "
        "over the times, and the range is over the classes.",
        bias(),
    )


if __name__ == "__main__":
    main()
