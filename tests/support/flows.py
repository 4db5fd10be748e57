"""Small models written in a line or two."""

from epicross import Scenario

_KEYS = ("from", "to", "rate")


def flows(initial, until=10.0, parameters=None, changes=None, carriers=(), **transitions):
    """Build a scenario from ``name=(from, to, total rate)``. N stands for the head count."""
    return Scenario(
        initial=initial,
        parameters=parameters,
        definitions={"N": " + ".join(initial)},
        infections={"disease": list(carriers)} if carriers else None,
        transitions={
            name: {key: part for key, part in zip(_KEYS, parts, strict=True) if part}
            for name, parts in transitions.items()
        },
        changes=changes,
        until=until,
    )


def sir(initial=None, force="beta*I/N", **more):
    """Build an SIR model with beta 0.5, gamma 0.1, mu 0.01, and any further transitions."""
    return flows(
        initial or {"S": 990, "I": 10, "R": 0},
        **{
            "until": 100,
            "parameters": {"beta": 0.5, "gamma": 0.1, "mu": 0.01},
            "carriers": ["I"],
            "infection": ("S", "I", f"S*({force})"),
            "recovery": ("I", "R", "gamma*I"),
        }
        | more,
    )


WANING = {"waning": ("R", "S", "mu*R")}
DEATHS = {f"death_{name}": (name, None, f"mu*{name}") for name in "SIR"}
