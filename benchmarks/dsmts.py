"""Scores `ssa` on the stochastic cases of the SBML Test Suite: ``dsmts.py [FOLDER]``."""

import argparse
import sys
from pathlib import Path

from harness import table, write_section

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))
from support import dsmts

from epicross import InputError

RUNS = 10_000


def row(case: Path) -> tuple[object, ...]:
    try:
        score, passes = dsmts.verdict(case, RUNS)
    except InputError as error:
        return case.name, "-", "-", "-", f"refused: {error.cause}"
    return case.name, score.points, len(score.z), len(score.y), "pass" if passes else "FAIL"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=dsmts.SUITE)
    cases = dsmts.cases(parser.parse_args().folder)
    if not cases:
        print(
            "No cases found. Give the SBML Test Suite's cases/stochastic folder.", file=sys.stderr
        )
        return 2
    rows = [row(case) for case in cases]
    passed = sum(cells[-1] == "pass" for cells in rows)
    write_section(
        "The Discrete Stochastic Model Test Suite",
        __file__,
        f"`ssa` passes {passed} of {len(rows)} cases at {RUNS:,} runs, each read as SBML. "
        "The suite is by Evans, Gillespie and Wilkinson (Bioinformatics 24:285-286, 2008). "
        "[Importing](importing.md#the-discrete-stochastic-model-test-suite) gives the rules.",
        table(("case", "points scored", "means missed", "variances missed", "result"), rows),
    )
    return 0 if passed == len(rows) else 1


if __name__ == "__main__":
    sys.exit(main())
