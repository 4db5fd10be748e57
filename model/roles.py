"""What each flow means: which are new infections, who infects, and where latency ends."""

from __future__ import annotations

from collections.abc import Mapping, Sequence, Set
from dataclasses import replace

from epicross.model.expressions import ZERO, Apply, Expr, Name, apply, subtract
from epicross.model.transitions import Flow, Kind

Carriers = Mapping[str, tuple[str, ...]]

_VACCINATION_STEMS = ("vaccin", "vacin", "vacun")


def with_roles(
    flows: Sequence[Flow], stated: Mapping[str, Kind | None], infections: Carriers
) -> tuple[Flow, ...]:
    """Fill in each flow's kind and infectors. A kind that the user stated is kept."""
    marked = [_as_infection(flow, stated[flow.name], infections) for flow in flows]
    infectious = {
        infection: {
            name for flow in marked if infection in flow.infections for name in flow.infectors
        }
        for infection in infections
    }

    def kind(flow: Flow) -> Kind:
        if flow.kind == "infection":
            return flow.kind
        if flow.replaces:
            return "other"
        if any(stem in flow.name.casefold() for stem in _VACCINATION_STEMS):
            return "vaccination"
        ends_latency = any(
            flow.source in set(infections[infection]) - spreaders and flow.target in spreaders
            for infection, spreaders in infectious.items()
        )
        return "onset" if ends_latency else "other"

    return tuple(replace(flow, kind=stated[flow.name] or kind(flow)) for flow in marked)


def emptied(expr: Expr, compartments: Set[str]) -> Expr:
    """Set `compartments` to zero, except in denominators: a total such as N still counts them."""
    match expr:
        case _ if not expr.names & compartments:
            return expr
        case Apply("/", (numerator, denominator)):
            return apply("/", emptied(numerator, compartments), denominator)
        case Apply("if", (condition, *branches)):
            return apply("if", condition, *(emptied(arg, compartments) for arg in branches))
        case Apply("^", (base, Name())) if emptied(base, compartments) == ZERO:
            return ZERO
        case Apply("min", args) if any(emptied(arg, compartments) == ZERO for arg in args):
            return ZERO
        case Apply(op, args):
            return apply(op, *(emptied(arg, compartments) for arg in args))
    return ZERO


def _as_infection(flow: Flow, stated: Kind | None, infections: Carriers) -> Flow:
    if stated not in (None, "infection"):
        return flow
    entered = [name for name, carriers in infections.items() if _makes_carrier(flow, carriers)]
    # A spillover host is infected without becoming a carrier, so only the user can mark it.
    candidates = entered or (list(infections) if stated else [])
    caught = [name for name in candidates if _infectors(flow, infections[name])]
    if not caught:
        from_outside = _is_uninfected(flow, infections) and bool(entered)
        if not (stated or from_outside):
            return flow
        caught = entered
    carriers = [name for infection in caught for name in infections[infection]]
    external = emptied(flow.rate, set(carriers) - _pool(flow, carriers))
    return replace(
        flow,
        kind="infection",
        infections=tuple(caught),
        infectors=_infectors(flow, carriers),
        external=None if external == ZERO else external,
    )


def _makes_carrier(flow: Flow, carriers: Sequence[str]) -> bool:
    return sum(flow.change.get(name, 0) for name in carriers) > 0


def _is_uninfected(flow: Flow, infections: Carriers) -> bool:
    """Say whether the flow moves someone who is already here and carries nothing."""
    carrying = any(flow.source in carriers for carriers in infections.values())
    return flow.source is not None and not flow.replaces and not carrying


def _pool(flow: Flow, carriers: Sequence[str]) -> set[str]:
    """Return the carriers who are being reinfected, and so are not the flow's infectors."""
    return set() if _makes_carrier(flow, carriers) else set(flow.takes)


def _infectors(flow: Flow, carriers: Sequence[str]) -> dict[str, Expr]:
    present = (set(carriers) & flow.rate.names) - _pool(flow, carriers)
    without_any = emptied(flow.rate, present)
    parts = {
        name: subtract(emptied(flow.rate, present - {name}), without_any)
        for name in carriers
        if name in present
    }
    return {name: part for name, part in parts.items() if part != ZERO}
