"""``compare``: do the runs agree with the ODE, its equilibria and thresholds, and if not, why?"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from epicross._blocks import Block, Figure, Heading, Table, Text, cell_text
from epicross._load import ScenarioLike, Values, load
from epicross._result import Result
from epicross.comparison import wording
from epicross.comparison.engines import engine_named
from epicross.comparison.ensembles import Simulator, ensemble_from
from epicross.comparison.lab import FEWEST_RUNS, Lab
from epicross.comparison.subject import Subject
from epicross.comparison.suite import GROUPS, Findings, examine
from epicross.comparison.verdicts import Check, Verdict, worst
from epicross.model.errors import InputError, require_known
from epicross.model.scenario import Scenario
from epicross.model.stages import markovian
from epicross.model.tables import TableLike, TableOptions
from epicross.stochastic.executor import Scheduler, connected
from epicross.stochastic.streams import chosen_seed

if TYPE_CHECKING:
    from epicross._figures.style import AxesLike

_MOST_COLUMNS = 9


def compare(
    scenario: ScenarioLike,
    *,
    engine: str = "ssa",
    ensemble: TableLike | Simulator | None = None,
    tolerance: float = 0.02,
    budget: float = 30.0,
    runs: int | None = None,
    checks: str | Sequence[str] | None = None,
    critical: str | Sequence[str] = (),
    set: Values | None = None,
    scale: float | None = None,
    until: float | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: Scheduler = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Comparison:
    """Check stochastic runs against the ODE, its equilibria, its thresholds and any claims.

    Args:
        scenario: A file, a catalogue name or a `Scenario`.
        engine: The engine whose means are checked.
        ensemble: Your own runs, to be checked in place of an engine's: a table with the columns
            ``run``, ``time`` and one for each compartment, or a function that takes a seed and
            returns one run as a DataFrame.
        tolerance: How far a mean may be from the ODE, as a share of the compartment's range.
        budget: About how many seconds of one core the runs may take.
        runs: The most runs in any one sample.
        checks: Some of ``"path"``, ``"equilibrium"``, ``"engines"``, ``"convergence"``,
            ``"thresholds"`` and ``"claims"``. All by default.
        critical: Parameters whose critical values are to be found by simulation.
        set: New values of parameters or initial counts.
        scale: Multiplies the population.
        until: A new horizon.
        seed: Fixes the result. One is drawn and recorded if none is given.
        workers: How many cores to use. All by default.
        scheduler: A Dask scheduler's address, or a ``distributed.Client``.
        decimal: The decimal mark of an `ensemble` file, where that is ambiguous.
        encoding: Its encoding, likewise.
        sheet: Its sheet, if it is a workbook.

    Raises:
        InputError: If the scenario, the ensemble or an option cannot be used. A disagreement is
            a result, not an error; see `assert_agrees`.
    """
    scenario = load(scenario, set=set, scale=scale, until=until)
    groups = [require_known(name, GROUPS, "check") for name in _listed(checks or GROUPS)]
    parameters = [
        require_known(n, scenario.model.parameters, "parameter") for n in _listed(critical)
    ]
    _check_options(engine, tolerance, budget, runs)
    seed = chosen_seed(seed)
    supplied = None
    if ensemble is not None:
        options = TableOptions(decimal=decimal, encoding=encoding, sheet=sheet)
        supplied = ensemble_from(ensemble, scenario, options, seed, runs)
    subject = Subject(scenario)
    with connected(scheduler) as client, scenario.locating():
        # A user's runs are judged against more of ours, so their limit is not ours.
        lab = Lab(seed, tolerance, budget, engine, None if supplied else runs, workers, client)
        found = examine(subject, lab, groups, parameters, supplied)
    made = tuple(check for group in found.checks.values() for check in group)
    if not made:
        reasons = "; ".join(found.skipped.values()) or "there is nothing of that kind to check"
        raise InputError(f"no check applies: {reasons}", "Ask for other checks.")
    label = engine if supplied is None else supplied.sample.label
    return Comparison(scenario, made, found.skipped, label, tolerance, budget, seed, subject, found)


def assert_agrees(
    scenario: ScenarioLike,
    ensemble: TableLike | Simulator | None = None,
    *,
    allow_finite_size: bool = True,
    seed: int = 0,
    **options: Any,
) -> Comparison:
    """Fail a test unless a simulator, or the scenario's own claims, pass `compare`.

    Args:
        scenario: A file, a catalogue name or a `Scenario`.
        ensemble: Your runs, or the function that makes one. See `compare`.
        allow_finite_size: Whether a difference that the population's size explains may pass.
        seed: Fixed by default, so that the test gives the same answer each time.
        **options: Any other argument of `compare`.

    Raises:
        AssertionError: With the explanation of each check that did not pass. An inconclusive
            check does not pass.
    """
    __tracebackhide__ = True
    result = compare(scenario, ensemble=ensemble, seed=seed, **options)
    passing = ("agrees", "finite_size") if allow_finite_size else ("agrees",)
    if failed := [check for check in result.checks if check.verdict not in passing]:
        lines = (f"{check.name}: {check.verdict}. {check.explanation}" for check in failed)
        raise AssertionError("\n".join(lines))
    return result


def _listed(names: str | Sequence[str]) -> list[str]:
    texts = [names] if isinstance(names, str) else names
    return list(dict.fromkeys(name.strip() for text in texts for name in text.split(",")))


def _check_options(engine: str, tolerance: float, budget: float, runs: int | None) -> None:
    if engine == "ode":
        raise InputError(
            "the ODE is what runs are compared with", "Choose ssa, tau, mesa or agents."
        )
    engine_named(engine)
    if not 0 < tolerance < 1:
        raise InputError(f"the tolerance is {tolerance}", "Give a share of the range: 0.02 for 2%.")
    if not 0 < budget < math.inf:
        raise InputError(f"the budget is {budget}", "Give a positive number of seconds.")
    if runs is not None and runs < FEWEST_RUNS:
        raise InputError(f"{runs} runs are too few for a verdict", f"Allow {FEWEST_RUNS} or more.")


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Result):
    """The checks of one comparison.

    Attributes:
        scenario: What was compared.
        checks: Each check, with its verdict, explanation and numbers.
        skipped: Why each of the other checks does not apply.
        engine: The source of the runs; ``"supplied"`` for your own.
        tolerance: The share of a range within which means agree.
        budget: The seconds of one core that were allowed.
        seed: Repeats the result.
    """

    scenario: Scenario
    checks: tuple[Check, ...]
    skipped: Mapping[str, str]
    engine: str
    tolerance: float
    budget: float
    seed: int
    _subject: Subject = field(repr=False)
    _found: Findings = field(repr=False)

    @property
    def verdict(self) -> Verdict:
        """The worst of the checks' verdicts."""
        return worst(check.verdict for check in self.checks)

    @property
    def summary(self) -> str:
        """The verdict in a sentence."""
        decisive = [check for check in self.checks if check.verdict == self.verdict]
        names = wording.listed([check.name for check in decisive])
        causes = wording.listed(list(dict.fromkeys(c for check in decisive for c in check.causes)))
        sentence = {
            "agrees": "Every check agrees within the tolerance.",
            "finite_size": f"The runs differ from the ODE, and size explains it: {causes}.",
            "inconclusive": f"Nothing disagrees, but the runs did not settle: {names}.",
            "disagrees": f"There is a difference that size does not explain: {names}.",
        }[self.verdict]
        twin = " The checks are of the well-mixed twin; structure is measured apart."
        return sentence + twin * bool(self._found.effects)

    @property
    def table(self) -> pd.DataFrame:
        """The verdict and explanation of each check, by name."""
        rows = [(check.name, check.verdict, check.explanation) for check in self.checks]
        return pd.DataFrame(rows, columns=["name", "verdict", "explanation"]).set_index("name")

    @property
    def structure(self) -> pd.DataFrame:
        """How far size and each departure from the ODE move the mean, in tolerances."""
        rows = [(each.name, *each.gap_interval, each.explanation) for each in self._found.effects]
        return pd.DataFrame(rows, columns=["name", "low", "high", "explanation"]).set_index("name")

    def __getitem__(self, name: str) -> Check:
        """Return a check by name."""
        checks = {check.name: check for check in self.checks}
        return checks[require_known(name, checks, "check")]

    def plot(self, ax: AxesLike | None = None, *, check: str | None = None) -> AxesLike:
        """Draw the ODE, the runs and the equilibrium, one panel a compartment, or one `check`."""
        from epicross._figures import compare as figures

        if check is None and "path" not in self._found.trials:
            check = next((each.name for each in self.checks if _caption(each)), None)
        if check in (None, "path"):
            return figures.draw_paths(self._subject, self._found, ax)
        return figures.draw_check(self.scenario, self[check], ax)

    def _payload(self) -> dict[str, Any]:
        checks = [asdict(check) for check in self.checks]
        return {
            "verdict": self.verdict,
            "summary": self.summary,
            "checks": [check | check.pop("details") for check in checks],
            "skipped": self.skipped,
            "structure": self._found.effects,
            "engine": self.engine,
            "tolerance": self.tolerance,
            "budget": self.budget,
            "seed": self.seed,
        }

    def _blocks(self) -> Iterator[Block]:
        yield Heading(f"Verdict: {self.verdict}", self.verdict)
        yield Text(self.summary)
        causes = any(check.causes for check in self.checks)
        rows = [(c.name, c.verdict, ", ".join(c.causes))[: 2 + causes] for c in self.checks]
        yield Table(("check", "verdict", "cause")[: 2 + causes], rows)
        yield Text(
            f"A tolerance is {cell_text(100 * self.tolerance)}% of a compartment's range. "
            "Intervals "
            f"hold together with 95% confidence. Seed {self.seed}."
        )
        yield from self._analysis_blocks()
        upheld = [c for c in self.checks if c.name.startswith("claim:") and c.verdict == "agrees"]
        for check in (each for each in self.checks if not any(each is c for c in upheld)):
            yield Heading(f"{check.name}: {check.verdict}", check.verdict)
            yield Text(check.explanation)
            if caption := _caption(check):
                yield Figure(partial(self.plot, check=check.name), caption)
        if upheld:
            yield Heading("Claims that hold", "agrees")
            rows = [(check.name.removeprefix("claim:"), check.explanation) for check in upheld]
            yield Table(("claim", "evidence"), rows)
        if self._found.effects:
            yield Heading("Structure, apart from size")
            yield Text(" ".join(markovian(self.scenario).notes))
            yield from (Text(effect.explanation) for effect in self._found.effects)
        if self.skipped:
            yield Heading("Not checked")
            yield Table(("check", "because"), list(self.skipped.items()))

    def _analysis_blocks(self) -> Iterator[Block]:
        subject = self._subject
        found, names = subject.thresholds, self.scenario.model.compartments
        yield Heading("The ODE")
        numbers = [f"{name} {cell_text(value)}" for name, value in found.numbers.items()]
        each = f" ({', '.join(numbers)})" if len(numbers) > 1 else ""
        yield Text(
            f"{found.reason or f'R0 is {cell_text(found.R0)}{each}.'} "
            f"{subject.attractor.description}"
        )
        if subject.equilibria and len(names) <= _MOST_COLUMNS:
            stability = {True: "stable ", False: "unstable ", None: ""}
            rows = [
                (stability[point.stable] + point.kind, *subject.staged.fold(point.state))
                for point in subject.equilibria
            ]
            yield Table(("equilibrium", *names), rows)


def _caption(check: Check) -> str:
    if check.name == "path":
        return "The runs and the ODE. Each compartment has an axis of its own."
    if "ladder" in check.details:
        return (
            "Fluctuations and bias per head, as shares of the compartments' ranges, against theory."
        )
    if "loop" in check.details:
        return "Between the two thresholds, where the runs end depends on where they start."
    return (
        "Each interval's distance from its expected value. Those inside the shaded band agree."
        * bool(check.estimates)
    )
