"""Writes the events of a system of equations as transitions, the way a modeller would."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping

from epicross.model.expressions import Expr, Name
from epicross.model.formats.draft import Draft, formula, listed
from epicross.model.formats.flows import add_flow
from epicross.model.formats.pairing import Pairing, Route
from epicross.model.formats.probe import Probe
from epicross.model.formats.terms import Monomial, Polynomial, divides, quotient, shortened, to_expr


def add_events(
    draft: Draft, equations: Mapping[str, Expr], definitions: Mapping[str, Expr], probe: Probe
) -> None:
    """Add transitions that sum to `equations`, and notes on how they were chosen."""
    pairing = Pairing(equations, definitions, probe)
    position = {None: -1} | {name: number for number, name in enumerate(equations)}
    in_order = sorted(pairing.routes, key=lambda route: [position[end] for end in route])
    routes = {route: pairing.routes[route] for route in in_order}
    arrivals = [target for source, target in routes if source is None and target]
    departures = [source for source, target in routes if target is None and source]
    if any(source and target for source, target in routes):
        draft.notes.append("A loss that matches a gain is read as one individual moving.")
    draft.notes += pairing.notes
    if arrivals and departures:
        draft.notes.append(
            f"Arrivals in {listed(arrivals)} and departures from {listed(departures)} are read as "
            "independent events, so the total varies by chance. If each departure is replaced at "
            "once, use 'replaced_by': the noise differs, though the ODE need not."
        )
    shared = _take_shared(routes, probe)
    for (source, target), rate in routes.items():
        if rate:
            _add_route(draft, probe, source, target, rate, pairing.shorthands)
    for (target, hazard), sources in shared.items():
        prefix = f"{hazard.id}_" if isinstance(hazard, Name) else ""
        entry = {"from": [*filter(None, [target]), *sources], "hazard": formula(hazard)}
        kind = "turnover" if target else "exit"
        name = draft.add_transition(prefix + kind, entry | {"replaced_by": target})
        if target:
            draft.notes.append(
                f"Every class returns to {target} at the hazard {formula(hazard)}, so '{name}' "
                f"is read as a departure replaced by a newcomer in {target}."
            )


def _add_route(
    draft: Draft,
    probe: Probe,
    source: str | None,
    target: str | None,
    rate: Polynomial,
    shorthands: Mapping[str, Polynomial],
) -> None:
    name = f"{source}_to_{target}" if source and target else f"into_{target}"
    name = name if target else f"out_of_{source}"
    hazard = _hazard(rate, source, shorthands)
    if hazard is not None and probe.sign(hazard) > 0:
        draft.add_transition(name, {"from": source, "to": target, "hazard": formula(hazard)})
    else:
        change = {each: step for each, step in ((source, -1), (target, 1)) if each}
        add_flow(draft, probe, name, change, to_expr(shortened(rate, shorthands)))


def _hazard(
    rate: Polynomial, source: str | None, shorthands: Mapping[str, Polynomial]
) -> Expr | None:
    """Return the rate per individual in `source`, if that is a factor of every term."""
    pool: Monomial = ((Name(source or ""), 1),)
    if not all(divides(pool, monomial) for monomial in rate):
        return None
    each = {quotient(monomial, pool): number for monomial, number in rate.items()}
    return to_expr(shortened(each, shorthands))


def _take_shared(
    routes: dict[Route, Polynomial], probe: Probe
) -> dict[tuple[str | None, Expr], list[str]]:
    """Remove and return the hazards that several classes share, by their target.

    These are departures, and returns to one class from all the others that are linked to it.
    """
    found = defaultdict[tuple[str | None, Expr], dict[str, Monomial]](dict)
    for (source, target), rate in routes.items():
        for monomial, number in rate.items():
            hazard = _hazard({monomial: number}, source, {})
            if source and hazard is not None and not hazard.names & probe.varying:
                found[target, hazard][source] = monomial
    shared = {}
    for (target, hazard), terms in found.items():
        if len(terms) < 2 or probe.sign(hazard) <= 0:
            continue
        if target is None or _linked(target, routes) == {target, *terms}:
            shared[target, hazard] = list(terms)
            for source, monomial in terms.items():
                del routes[source, target][monomial]
    return shared


def _linked(start: str, routes: Mapping[Route, Polynomial]) -> set[str]:
    import networkx as nx

    graph = nx.Graph([(source, target) for source, target in routes if source and target])
    return set(nx.node_connected_component(graph, start))
