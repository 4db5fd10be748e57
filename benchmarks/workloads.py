"""The models that the benchmarks of counts run, in a form that every simulator can be given."""

from __future__ import annotations

from dataclasses import dataclass

from epicross import Scenario


@dataclass(frozen=True)
class Step:
    """One individual moves at `constant`, times the source's count, times any infectious share."""

    source: str | None
    target: str | None
    constant: float
    infectious: str | None = None


@dataclass(frozen=True)
class Workload:
    """A model with its horizon, its output points, and the class on which answers are compared."""

    initial: dict[str, int]
    steps: tuple[Step, ...]
    until: float
    points: int
    checked: str = "R"

    @property
    def closed(self) -> bool:
        """Whether the total is constant, so that a peer need not add it up."""
        return all(step.source and step.target for step in self.steps)

    def rate(self, step: Step, total: str | None = None) -> str:
        """Write a step's total rate."""
        rate = "*".join(filter(None, (f"{step.constant:.17f}", step.source, step.infectious)))
        fixed = f"{sum(self.initial.values())}.0"
        total = total or (fixed if self.closed else f"({' + '.join(self.initial)})")
        return f"{rate}/{total}" if step.infectious else rate

    def scenario(self) -> Scenario:
        """Return the model as a user would write it, with N as a live total."""
        transitions = {
            f"step{number}": {"from": step.source, "to": step.target, "rate": self.rate(step, "N")}
            for number, step in enumerate(self.steps)
        }
        return Scenario(
            initial=self.initial,
            definitions={"N": " + ".join(self.initial)},
            transitions=transitions,
            until=self.until,
        )


def sir(size: int) -> Workload:
    steps = Step("S", "I", 0.3, "I"), Step("I", "R", 0.1)
    return Workload({"S": size - 10, "I": 10, "R": 0}, steps, 200, 201)


def endemic() -> Workload:
    initial = {"S": 1500, "V": 500, "E": 60, "A": 30, "I": 40, "Q": 20, "H": 5, "R": 2845}
    mu = 1 / 3650
    moves = [
        ("S", "E", 0.6, "I"), ("S", "E", 0.3, "A"), ("S", "E", 1e-4),
        ("V", "E", 0.12, "I"), ("V", "E", 0.06, "A"),
        ("E", "I", 0.15), ("E", "A", 0.1), ("A", "R", 0.2),
        ("I", "R", 0.1), ("I", "Q", 0.05), ("I", "H", 0.01), ("Q", "R", 0.1), ("H", "R", 0.1),
        ("R", "S", 1 / 180), ("S", "V", 0.002), ("V", "S", 1 / 365),
        *((name, None, mu) for name in initial), (None, "S", 5000 * mu),
    ]  # fmt: skip
    return Workload(initial, tuple(Step(*move) for move in moves), 3650, 366)


def patches(count: int) -> Scenario:
    """Return SIRS in a ring of patches with travel: five transitions a patch."""
    initial, transitions = {}, {}
    for here in range(count):
        s, i, r = (f"{name}{here}" for name in "SIR")
        initial |= {s: 400, i: 100, r: 500}
        transitions |= {
            f"infection{here}": {"from": s, "to": i, "hazard": f"beta*{i}/({s} + {i} + {r})"},
            f"recovery{here}": {"from": i, "to": r, "hazard": "gamma"},
            f"waning{here}": {"from": r, "to": s, "hazard": 0.02},
            f"east{here}": {"from": i, "to": f"I{(here + 1) % count}", "hazard": 0.01},
            f"west{here}": {"from": i, "to": f"I{(here - 1) % count}", "hazard": 0.01},
        }
    parameters = {"beta": 0.25, "gamma": 0.1}
    return Scenario(initial=initial, parameters=parameters, transitions=transitions, until=200)


def ages(count: int) -> Scenario:
    """Return SIRS in age groups, each of which can infect every other."""
    initial, transitions = {}, {}
    for age in range(count):
        s, i, r = (f"{name}{age}" for name in "SIR")
        force = " + ".join(f"{1 / (1 + abs(age - other)):.3f}*I{other}" for other in range(count))
        initial |= {s: 400, i: 100, r: 500}
        transitions |= {
            f"infection{age}": {"from": s, "to": i, "hazard": f"beta*({force})"},
            f"recovery{age}": {"from": i, "to": r, "hazard": "gamma"},
            f"waning{age}": {"from": r, "to": s, "hazard": 0.02},
        }
    parameters = {"beta": 5e-5, "gamma": 0.1}
    return Scenario(initial=initial, parameters=parameters, transitions=transitions, until=200)


A, B, C = sir(10_000), endemic(), sir(200)
