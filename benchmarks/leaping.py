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
        gaps = (means - solved) / solved.where(solved >= 100)
        worst = (each.abs().max() for each in (gaps.iloc[-1], gaps.mean(), gaps.abs().max()))
        size = f"{scenario.counts.sum():,}"
        rows.append([f"`{name}`", size, timing.cpu, *(f"{gap:.2%}" for gap in worst)])
    gap_columns = ["gap at the horizon", "averaged over time", "at the worst time"]
    return table(["", "individuals", "100 runs, s", *gap_columns], rows)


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
        "A gap is the mean's relative distance from the ODE, in the worst class of 100 or more. At "
        "one time it includes the sampling error of 100 runs: 0.5% for a class of 400.",
        countries(),
        "Against `ssa`, gaps are shares of each class's peak, over 21 times. Deviations are pooled "
        "over the times, and the range is over the classes.",
        bias(),
    )


if __name__ == "__main__":
    main()
