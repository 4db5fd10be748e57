"""Runs the checks that apply to a scenario, within one budget."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial

from epicross.comparison.claims.bench import Bench
from epicross.comparison.claims.equations import check_equations
from epicross.comparison.claims.numbers import check_critical_claim, check_number
from epicross.comparison.claims.points import check_point
from epicross.comparison.convergence import check_convergence
from epicross.comparison.ensembles import Ensemble
from epicross.comparison.lab import Lab
from epicross.comparison.long_run import long_run_questions
from epicross.comparison.means import judge
from epicross.comparison.questions import Question
from epicross.comparison.same_law import check_same_law
from epicross.comparison.structure import Effect, measure_structure
from epicross.comparison.subject import Subject
from epicross.comparison.supplied import Supplied
from epicross.comparison.thresholds.critical import check_critical
from epicross.comparison.thresholds.early import check_growth, check_outbreaks
from epicross.comparison.thresholds.hysteresis import check_hysteresis
from epicross.comparison.thresholds.invasion import arena, invasions
from epicross.comparison.thresholds.offspring import check_offspring
from epicross.comparison.trial import Trial
from epicross.comparison.verdicts import Check, Estimate, NotApplicable
from epicross.model.codegen import Floats
from epicross.model.progress import progress
from epicross.ode.critical import elimination, threshold
from epicross.stochastic.streams import subseed

GROUPS = ("path", "equilibrium", "engines", "convergence", "thresholds", "claims")
"""The kinds of check that can be asked for, in the order in which they are reported."""


@dataclass
class Findings:
    """What the checks found.

    Attributes:
        checks: By group, the checks that were made.
        skipped: Why each of the others does not apply.
        trials: The runs behind the checks of means, by the check's name.
        effects: What size and structure each do, if the scenario has structure.
        structured_mean: That scenario's own mean path.
    """

    checks: dict[str, list[Check]] = field(default_factory=lambda: {g: [] for g in GROUPS})
    skipped: dict[str, str] = field(default_factory=dict)
    trials: dict[str, Trial] = field(default_factory=dict)
    effects: tuple[Effect, ...] = ()
    structured_mean: Floats | None = None


def examine(
    subject: Subject,
    lab: Lab,
    groups: Collection[str] = GROUPS,
    critical: Sequence[str] = (),
    ensemble: Ensemble | None = None,
) -> Findings:
    """Make the checks of `groups`, on our own runs or on a user's `ensemble`.

    Those of modest, fixed cost go first, so that the rest can share what they leave.
    """
    suite = _Suite(subject, lab)
    steps = {
        "engines": suite.engines,
        "thresholds": suite.thresholds,
        "path": suite.path,
        "equilibrium": suite.long_run,
        "convergence": suite.convergence,
    }
    if ensemble is not None:
        steps = suite.steps_for(ensemble)
    chosen = [
        (name, step) for name, step in (*steps.items(), ("claims", suite.claims)) if name in groups
    ]
    if subject.structured and ensemble is None and "path" in groups:
        chosen.insert(0, ("structure", suite.structure))
    chosen[:0] = [(f"critical:{name}", partial(suite.critical, name)) for name in critical]
    with progress("Checks", len(chosen)) as advance:
        for name, step in chosen:
            with suite.unless_it_does_not_apply(name):
                step()
            advance(1)
    return suite.found


class _Suite:
    def __init__(self, subject: Subject, lab: Lab) -> None:
        self.subject, self.lab, self.found = subject, lab, Findings()

    @contextmanager
    def unless_it_does_not_apply(self, name: str) -> Iterator[None]:
        try:
            yield
        except NotApplicable as reason:
            self.found.skipped[name] = str(reason)

    def add(self, group: str, check: Check, trial: Trial | None = None) -> None:
        self.found.checks[group].append(check)
        if trial is not None:
            self.found.trials[check.name] = trial

    def path(self) -> None:
        self.add("path", *judge(self.lab, Question("path", self.subject.setting)))

    def long_run(self) -> None:
        subject, lab = self.subject, self.lab
        for question in long_run_questions(subject, subject.setting, lab.tolerance, movable=True):
            self.add("equilibrium", *judge(lab, question))

    def engines(self) -> None:
        for engine in ("mesa", "agents") if self.lab.engine == "agents" else ("mesa",):
            self.add("engines", check_same_law(self.lab, self.subject.twin, engine))

    def convergence(self) -> None:
        self.add("convergence", check_convergence(self.lab, self.subject.setting))

    def structure(self) -> None:
        subject, found = self.subject, self.found
        found.effects, found.structured_mean = measure_structure(
            self.lab, subject.scenario, subject.setting
        )

    def thresholds(self) -> None:
        subject, lab = self.subject, self.lab
        spreading = invasions(subject)
        stage = arena(subject.system.scenario)
        for invasion in spreading:
            number = subject.thresholds.numbers[invasion.infection] or 0.0
            self.add("thresholds", check_offspring(lab, invasion, number, 1 / len(spreading)))
            self.add("thresholds", check_growth(lab, stage, invasion))
        with self.unless_it_does_not_apply("outbreak_probability"):
            self.add("thresholds", check_outbreaks(lab, stage, spreading))

    def critical(self, parameter: str) -> None:
        system, spreading = self.subject.system, invasions(self.subject)
        lab = replace(self.lab, seed=subseed(self.lab.seed, parameter))
        for invasion in spreading:
            infection = invasion.infection
            suffix = f"{parameter}:{infection}" if len(system.model.infections) > 1 else parameter
            with self.unless_it_does_not_apply(f"critical:{suffix}"):
                first = threshold(system, parameter, infection)
                if first.value is None:
                    raise NotApplicable(f"a critical value is {first.status}")
                stage = arena(system.scenario)
                self.add(
                    "thresholds",
                    check_critical(
                        lab, stage, invasion, parameter, first.value, f"critical:{suffix}"
                    ),
                )
            with self.unless_it_does_not_apply(f"hysteresis:{suffix}"):
                fold = first.value and elimination(system, parameter, infection).value
                if first.value and fold and fold != first.value:
                    self.add(
                        "thresholds",
                        check_hysteresis(
                            lab, invasion, parameter, first.value, fold, f"hysteresis:{suffix}"
                        ),
                    )

    def steps_for(self, ensemble: Ensemble) -> dict[str, Callable[[], None]]:
        """Return the steps that judge a user's runs in place of ours."""
        subject, lab = self.subject, self.lab
        setting = subject.setting_at(ensemble.times)
        supplied = Supplied.of(lab, ensemble, subject, setting)

        def path() -> None:
            self.add("path", *supplied.judge(Question("path", setting)))
            with self.unless_it_does_not_apply("spread"):
                self.add("path", supplied.check_spread(setting.span))

        def long_run() -> None:
            for question in long_run_questions(subject, setting, lab.tolerance, movable=False):
                self.add("equilibrium", *supplied.judge(question))

        return {"path": path, "equilibrium": long_run}

    def claims(self) -> None:
        scenario = self.subject.scenario
        if not scenario.claims.to_dict():
            return
        bench = Bench(scenario, self.lab.tolerance)
        for name, check in self._claim_checks(bench):
            with self.unless_it_does_not_apply(name):
                self.add("claims", check(name))

    def _claim_checks(self, bench: Bench) -> Iterator[tuple[str, Callable[[str], Check]]]:
        claims, trials = bench.claims, self.found.trials
        if claims.equations:
            yield "claim:equations", partial(check_equations, bench, trials.get("path"))
        if claims.R0 is not None:
            measured = self._measured("offspring:")
            yield "claim:R0", partial(check_number, bench, claims.R0, None, measured)
        for infection, formula in claims.reproduction_numbers.items():
            measured = self._measured(f"offspring:{infection}")
            yield (
                f"claim:R0:{infection}",
                partial(check_number, bench, formula, infection, measured),
            )
        for label, point in claims.equilibria.items():
            yield (
                f"claim:equilibrium:{label}",
                partial(check_point, bench, point, trials.get("equilibrium")),
            )
        for parameter, claim in claims.critical.items():
            measured = self._measured(
                ":".join(filter(None, ["critical", parameter, claim.infection]))
            ) or self._measured(f"critical:{parameter}")
            yield (
                f"claim:critical:{parameter}",
                partial(check_critical_claim, bench, parameter, claim, measured),
            )

    def _measured(self, name: str) -> Estimate | None:
        """Return the last estimate of a threshold check or, for a prefix, the largest of them."""
        estimates = [
            check.estimates[-1]
            for check in self.found.checks["thresholds"]
            if check.name == name or (name.endswith(":") and check.name.startswith(name))
        ]
        return max(estimates, key=lambda each: each.expected, default=None)
