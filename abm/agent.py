"""The Mesa agent: one individual."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import mesa

from epicross.abm.layout import NOWHERE
from epicross.model.actions import GONE

if TYPE_CHECKING:
    from epicross.abm.ledger import Case
    from epicross.abm.mesa_model import EpidemicModel


class Event(NamedTuple):
    """Something that happened to an individual.

    Attributes:
        time: When.
        transition: The transition, action or layer of movement; or ``"start"``, ``"change"`` or
            ``"hook"``.
        kind: ``"start"``, ``"infection"``, ``"onset"``, ``"vaccination"``, ``"movement"`` or
            ``"other"``.
        source: The compartment before; None on arriving.
        target: The compartment after; None on leaving.
        infector: Who passed on an infection; None if it came from outside.
    """

    time: float
    transition: str
    kind: str
    source: str | None
    target: str | None
    infector: Individual | None


class _Numbering:
    """Takes the place of Mesa 3.3's table of counters, which keeps every model alive for ever."""

    def __getitem__(self, model: EpidemicModel) -> Iterator[int]:
        return model._numbers


class Individual(mesa.Agent):  # type: ignore[misc]
    """One individual. `EpidemicModel` makes them; subclass this to give them behaviour.

    The hooks to override are `on_event` and `chance`. After an individual has left the model, its
    `compartment` is None and its history can still be read.
    """

    model: EpidemicModel
    _ids = _Numbering()
    # Most individuals keep most of these, and a default on the class costs nothing to set up.
    _state = GONE
    _position = 0
    _population = 0
    _place = NOWHERE
    _row = NOWHERE
    _susceptibility = 1.0
    _infectiousness = 1.0
    _left = 1.0
    _protected_until = 0.0

    def on_event(self, event: Event) -> None:
        """Hook: called after each event in this individual's life, from its start or arrival."""

    def chance(self, transition: str, infector: Individual | None) -> float:
        """Hook: return the chance, from 0 to 1, that a transition about to happen goes ahead.

        This multiplies the individual's hazard, and may depend on anything. Transitions with a
        duration do not ask.
        """
        return 1.0

    @property
    def compartment(self) -> str | None:
        """The compartment that it is in."""
        return None if self._state == GONE else self.model.spec.model.compartments[self._state]

    @property
    def population(self) -> str:
        """The kind of individual that it is, such as ``"cattle"``."""
        return list(self.model.spec.model.populations)[self._population]

    @property
    def infected(self) -> bool:
        """Whether it carries any infection now."""
        return self.compartment in self.model.spec.model.carriers

    @property
    def place(self) -> int | None:
        """Its node in `EpidemicModel.graph`; None if it arrived when no place was vacant."""
        return None if self._place == NOWHERE else self._place

    @property
    def groups(self) -> dict[str, str | int | None]:
        """Its group in each layer of groups, by name or number."""
        groupings = self.model._process.layout.groupings
        return {name: grouping.label(self._place) for name, grouping in groupings.items()}

    @property
    def susceptibility(self) -> float:
        """The factor on its rate of being infected, apart from any vaccine. It can be set."""
        return self._susceptibility

    @susceptibility.setter
    def susceptibility(self, value: float) -> None:
        self.model._process.set_trait(self, "susceptibility", value)

    @property
    def infectiousness(self) -> float:
        """The factor on its rate of infecting others. It can be set."""
        return self._infectiousness

    @infectiousness.setter
    def infectiousness(self, value: float) -> None:
        self.model._process.set_trait(self, "infectiousness", value)

    @property
    def protection(self) -> float:
        """The share of its infections that a vaccine prevents now."""
        return 1 - self._left if self.model.now < self._protected_until else 0.0

    @property
    def history(self) -> list[Event]:
        """All that has happened to it, in order."""
        return self.model._records().events_of(self)

    @property
    def cases(self) -> list[Case]:
        """Each of its infections, in order, with its source and its offspring."""
        return self.model._records().cases_of(self)

    @property
    def infector(self) -> Individual | None:
        """Who last infected it, even if they have left; None if nobody in the model did."""
        event = self._latest("infection")
        return event.infector if event else None

    @property
    def infected_at(self) -> float | None:
        """When its latest infection began."""
        cases = self.cases
        return cases[-1].infected if cases else None

    @property
    def onset_at(self) -> float | None:
        """When its latency last ended."""
        event = self._latest("onset")
        return event.time if event else None

    @property
    def vaccinated_at(self) -> float | None:
        """When it was last vaccinated."""
        event = self._latest("vaccination")
        return event.time if event else None

    def contacts(self, layer: str) -> list[Individual]:
        """Return its present neighbours in a network, or the others in its group."""
        return self.model._process.contacts(self, layer)

    def move_to(self, compartment: str) -> None:
        """Move to a compartment of its own population, now."""
        self.model._process.move_by_hook(self, compartment)

    def vaccinate(self, efficacy: float, duration: float = math.inf) -> None:
        """Prevent the share `efficacy` of its infections for a time. Earlier vaccines lapse."""
        self.model._process.vaccinate(self, efficacy, duration)

    def remove(self) -> None:
        """Leave the model, and vacate its place."""
        if self._state != GONE:
            self.model._process.move_by_hook(self, None)
        else:
            super().remove()

    def _latest(self, kind: str) -> Event | None:
        return next((event for event in reversed(self.history) if event.kind == kind), None)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.unique_id}: {self.compartment or 'gone'}>"
