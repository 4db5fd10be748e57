"""From the events of a run to its cases: who was infected, when, and by whom."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from epicross.abm.plan import Cause
from epicross.model.actions import GONE
from epicross.model.model import Model

Entry = tuple[float, int, int, int, int, int, int]
"""An event's time, individual, cause, source, target, infector and place, as engines log it."""


@dataclass(slots=True, eq=False)
class Case:
    """One infection of one individual.

    Attributes:
        number: Its position among the cases of the run.
        individual: The number of the individual: a Mesa agent's ``unique_id``.
        infection: The name of the infection.
        compartment: The compartment in which it began.
        transition: What began it; ``"start"`` for those infected from the start.
        place: Where the individual was then, or -1 for one without a place.
        infected: When it began.
        vaccinated: When the individual was last vaccinated before that, if ever.
        source: The case that caused it; None if it came from outside.
        generation: 0 without a source, and otherwise one more than the source's.
        onset: When latency ended, if it has.
        ended: When the individual stopped carrying it, left or was reinfected; None until then.
        outcome: The transition or action that ended it.
        offspring: The cases that it has caused so far.
    """

    number: int
    individual: int
    infection: str
    compartment: str
    transition: str
    place: int
    infected: float
    vaccinated: float | None
    source: Case | None = field(repr=False)
    generation: int
    onset: float | None = None
    ended: float | None = None
    outcome: str | None = None
    offspring: list[Case] = field(default_factory=list, repr=False)


class Ledger:
    """Reads a log, in as many pieces as it comes in, and keeps the cases."""

    def __init__(self, model: Model, causes: Sequence[Cause]) -> None:
        self.cases: list[Case] = []
        self._compartments = model.compartments
        self._causes = causes
        self._carried = [
            tuple(infection for infection, names in model.infections.items() if name in names)
            for name in model.compartments
        ]
        self._carried.insert(GONE % (len(self._carried) + 1), ())
        self._open: dict[tuple[int, str], Case] = {}
        self._vaccinated: dict[int, float] = {}

    def read(self, entries: Iterable[Entry]) -> None:
        """Bring the cases up to date with further entries."""
        for entry in entries:
            time, who, number, source, target, _, _ = entry
            cause, before, after = (
                self._causes[number],
                self._carried[source],
                self._carried[target],
            )
            if cause.kind == "vaccination":
                self._vaccinated[who] = time
            caught = cause.infections if target != GONE else ()
            for infection in before:
                case = self._open[who, infection]
                if infection not in after or infection in caught:
                    case.ended, case.outcome = time, cause.name
                    del self._open[who, infection]
                elif cause.kind == "onset" and case.onset is None:
                    case.onset = time
            for infection in after:
                if (who, infection) not in self._open:
                    self._open[who, infection] = self._begin(entry, infection)
            for infection in caught:
                if infection not in after:  # A dead-end host, who carries nothing.
                    case = self._begin(entry, infection)
                    case.ended, case.outcome = time, cause.name

    def _begin(self, entry: Entry, infection: str) -> Case:
        time, who, cause, _, target, infector, place = entry
        source = self._open.get((infector, infection))
        case = Case(
            len(self.cases),
            who,
            infection,
            self._compartments[target],
            self._causes[cause].name,
            place,
            time,
            self._vaccinated.get(who),
            source,
            source.generation + 1 if source else 0,
        )
        self.cases.append(case)
        if source:
            source.offspring.append(case)
        return case
