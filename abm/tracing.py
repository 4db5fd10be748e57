"""The cases of a run, from either engine of individuals."""

from __future__ import annotations

from typing import TYPE_CHECKING

from epicross.abm.outbreak import Outbreak
from epicross.model.batch import Request
from epicross.model.errors import InputError, shorten

if TYPE_CHECKING:
    from epicross.abm.mesa_model import EpidemicModel


def outbreak_of(
    request: Request, engine: str, run: int, model: type[EpidemicModel] | None = None
) -> Outbreak:
    """Return the cases of the very run whose counts the engine's ``simulate`` gives."""
    check_model(model, engine)
    check_traceable(request, engine)
    if engine == "agents":
        from epicross.abm import agents_engine

        return agents_engine.outbreak(request, run)
    from epicross.abm import mesa_engine

    return mesa_engine.outbreak(request, run, model)


def check_traceable(request: Request, engine: str) -> None:
    """Refuse an engine without individuals, or a scenario without infections."""
    if engine not in ("agents", "mesa"):
        raise InputError(
            f"the engine '{shorten(engine)}' has no individuals, and so no cases to list",
            "Use the engine agents or mesa.",
        )
    if not request.scenario.model.infections:
        raise request.scenario.error(
            "the scenario names no infection, and so has no cases to list",
            'List the compartments that carry it under [infections]: flu = ["E", "I"].',
        )


def check_model(model: type[EpidemicModel] | None, engine: str) -> None:
    """Refuse a user's subclass for any engine but Mesa, naming the hooks that would be lost."""
    if model is None:
        return
    from epicross.abm.agent import Individual
    from epicross.abm.mesa_model import EpidemicModel

    if not (isinstance(model, type) and issubclass(model, EpidemicModel)):
        raise InputError(
            f"{shorten(repr(model))} is not a subclass of EpidemicModel",
            "Pass the class itself, with your subclass of Individual as its agent_class.",
        )
    if engine != "mesa":
        hooks = [
            f"{kind.__name__}.{name}"
            for own, base in ((model, EpidemicModel), (model.agent_class, Individual))
            for kind in own.__mro__
            if kind not in base.__mro__
            for name, value in vars(kind).items()
            if callable(value) and hasattr(base, name) and name != "agent_class"
        ]
        raise InputError(
            f"the {engine} engine cannot run Python hooks: {', '.join(hooks) or model.__name__}",
            'Use engine="mesa".',
        )
