"""The runs that answered a question, and how to say what they show."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from epicross.comparison import wording
from epicross.comparison.diagnosis import Diagnosis
from epicross.comparison.intervals import Band
from epicross.comparison.questions import Question
from epicross.comparison.verdicts import Check, Verdict
from epicross.model.codegen import Floats


@dataclass(frozen=True)
class Trial:
    """A question, the runs that answered it, and the answer.

    Attributes:
        question: What was asked.
        label: The source of the runs.
        runs: Their counts, by run, time and compartment.
        mean: The intervals for the question's statistic.
        gap: Its distance from the target, in tolerances.
        tolerance: The share of a range that one tolerance is.
    """

    question: Question
    label: str
    runs: Floats
    mean: Band
    gap: Band
    tolerance: float

    @property
    def sample(self) -> str:
        """The runs that count, in words."""
        total, counted = len(self.runs), self.mean.runs
        of = f"{counted:,} of {total:,}" if counted < total else f"{total:,}"
        population = wording.number(self.question.setting.population)
        return f"{of} {self.label} runs of {population} individuals"

    @property
    def opening(self) -> str:
        """The subject of a sentence about it."""
        return f"{self.question.subject} of {self.sample}"

    @property
    def widest(self) -> str:
        """Where the gap is widest, in brackets."""
        return f"({self.question.contrast(self.mean, self.gap.worst)})"

    @property
    def agreement(self) -> str:
        """A sentence for a gap that is within tolerance."""
        most = wording.tolerances(self.gap.most)
        return f"{self.opening} is within {most} of {self.question.against} {self.widest}."

    @property
    def difference(self) -> str:
        """The first part of a sentence for a gap that is not."""
        against, gap = self.question.against, self.gap
        if not math.isfinite(gap.most):
            return f"Too few runs can be compared with {against} ({self.sample})"
        size = f"is {wording.tolerances(abs(gap.centre[gap.worst]))}"
        bound = f"may be up to {wording.tolerances(gap.most)}"
        return f"{self.opening} {size if gap.differs.any() else bound} from {against} {self.widest}"

    @property
    def details(self) -> dict[str, Any]:
        """The numbers for a check."""
        return {"engine": self.label, "runs": len(self.runs)} | self.question.summary(
            self.mean, self.tolerance
        )

    def check(
        self, verdict: Verdict, explanation: str, diagnosis: Diagnosis, **details: Any
    ) -> Check:
        """Return the check, with the fates of the runs."""
        told = verdict == "finite_size"
        sentences = (explanation, "" if told else diagnosis.left_out, self.question.remark)
        return Check(
            self.question.name,
            verdict,
            " ".join(filter(None, sentences)),
            diagnosis.names if told else (),
            self.question.estimates(self.mean, self.tolerance),
            self.details | diagnosis.details | details,
        )
