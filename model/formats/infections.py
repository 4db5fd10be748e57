"""Works out which compartments carry an infection, for sources that do not say.

An infection is a cycle: its carriers lead to one another, by moving on, by shedding and by
infecting, and someone outside it catches it from them. These are the classes that R0 rests on.
"""

from __future__ import annotations

from collections.abc import Set

from epicross.model.expressions import ZERO
from epicross.model.formats.draft import Draft, listed, unused
from epicross.model.model import Model
from epicross.model.roles import emptied
from epicross.model.transitions import Flow


def add_infections(draft: Draft, model: Model) -> None:
    """Fill in ``[infections]`` where the transitions leave no doubt, and say so."""
    infections: dict[str, list[str]] = {}
    for carriers in _cycles(model):
        infections[unused("infection", infections)] = carriers
    if not infections:
        draft.notes.append(
            "No infection was recognised. For R0 and extinction, list the compartments that carry "
            "one under [infections]."
        )
        return
    draft.tables["infections"] = infections
    draft.notes += [
        f"'{name}' is taken to be carried by {listed(carriers)}, which is where transmission "
        "passes. Add to [infections] any class that is infected but infects nobody."
        for name, carriers in infections.items()
    ]


def _cycles(model: Model) -> list[list[str]]:
    import networkx as nx

    leads_to: nx.DiGraph[str] = nx.DiGraph()
    contagions = []
    for flow in model.flows:
        agents = _agents(flow, model.index.keys())
        leads_to.add_edges_from((a, b) for a in agents or flow.takes for b in flow.gives)
        if agents and flow.single and flow.source and flow.target:
            contagions.append((flow.source, flow.target, agents))
    cycles = [
        sorted(cycle, key=model.index.__getitem__)
        for cycle in nx.strongly_connected_components(leads_to)
        if any(
            source not in cycle and target in cycle and agents & cycle
            for source, target, agents in contagions
        )
    ]
    return sorted(cycles, key=lambda cycle: model.index[cycle[0]])


def _agents(flow: Flow, compartments: Set[str]) -> set[str]:
    """Return the other compartments without which the flow stops, and any of which sustains it."""
    others = {name for name in flow.written.names if name in compartments} - flow.takes.keys()
    if flow.takes and emptied(flow.written, others) != ZERO:
        return set()
    return {name for name in others if emptied(flow.written, others - {name}) != ZERO}
