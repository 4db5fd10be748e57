"""Extinction at full size: rare events, a million states, and a critical community size."""

from functools import partial

from harness import figure, table, timed, write_section

from epicross import extinction, load

REPEATS = 100


def endemic_start(name, size, r0, until):
    """Return a textbook scenario near its endemic state, with time in infectious periods."""
    model = load(f"textbook/{name}")
    cases = round(size * (1 - 1 / r0) / (1 if name == "sis" else 2))
    values = {"beta": r0, "gamma": 1, "S": round(size / r0), "I": cases}
    if name == "sirs":
        values |= {"R": cases, "omega": 1}
    return model.replace(set=values, until=until)


def split(scenario, seed, **options):
    found = extinction(scenario, method="splitting", seed=seed, **options).estimates
    return found.set_index("quantity").loc["probability"]


def rare_events():
    rows = []
    for name, size, until in (("sis", 124, 20), ("sirs", 304, 10)):
        scenario = endemic_start(name, size, 2, until)
        truth = extinction(scenario, method="master_equation").probability
        full = timed(partial(split, scenario, 0), repeats=1)
        light = [split(scenario, seed, budget=1.8) for seed in range(1, REPEATS + 1)]
        covered = sum(each.low <= truth <= each.high for each in light)
        rows.append(
            (
                f"{name.upper()}, N {size}, R0 2, to t = {until}",
                f"{truth:.3g}",
                f"{full.value.value:.3g} ({full.value.low:.3g} to {full.value.high:.3g})",
                f"{full.value.value / truth - 1:+.1%}",
                full.cpu,
                f"{covered} of {REPEATS}",
            )
        )
    columns = (
        "model",
        "exact",
        "splitting (95% interval)",
        "error",
        "CPU s",
        "intervals that cover",
    )
    return table(columns, rows)


def million_states():
    scenario = load("textbook/sir", set={"S": 1419, "I": 1}, until=100)
    run = timed(partial(extinction, scenario, method="master_equation", budget=150), repeats=1)
    states = run.value.methods.detail[0].rstrip(".")
    return (
        f"The master equation of a closed SIR epidemic of 1,420 ({states}) "
        f"gives the mean time, {run.value.mean_time:.6g} days, the final size and the curve to day "
        f"100, where it is {run.value.probability:.6g}, in {figure(run.cpu)} s with `--budget 150`."
    )


def community_size():
    search = partial(extinction, "h1n1/wave_2009", set={"beta": 17.5}, until=520, seed=1)
    run = timed(partial(search, critical_size=True), repeats=1)
    size, low, high = map(figure, run.value.critical)
    return (
        f"The critical community size of influenza A(H1N1), at beta 17.5 for 10 years, is {size} "
        f"({low} to {high}), found in {figure(run.cpu)} s of CPU."
    )


if __name__ == "__main__":
    write_section(
        "Extinction",
        __file__,
        "Splitting at the default budget, against the master equation. Coverage is counted over "
        "repeats at `--budget 1.8`, where the estimates are more skewed and so harder to cover.",
        rare_events(),
        million_states(),
        community_size(),
    )
