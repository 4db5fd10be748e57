"""Random compartmental models, for property tests."""

from hypothesis import strategies as st

from epicross import Scenario

RATES = st.floats(0.05, 2.0).map(lambda value: round(value, 3))


@st.composite
def epidemics(draw, size=200, until=10.0):
    """Draw a closed population with one infection, 1-3 stages, turnover and optional extras."""
    stages = [f"I{number}" for number in range(draw(st.integers(1, 3)))]
    classes = ["S", *stages, "R"]
    parameters = {"beta": 3 * draw(RATES), "mu": draw(RATES) / 5}
    transitions = {
        "infection": {"from": "S", "to": stages[0], "hazard": f"beta*{stages[-1]}/N"},
        "death": {"from": classes, "hazard": "mu", "replaced_by": "S"},
    }
    for stage, following in zip(stages, classes[2:], strict=True):
        parameters[f"k_{stage}"] = draw(RATES)
        transitions[f"leave_{stage}"] = {"from": stage, "to": following, "hazard": f"k_{stage}"}
    extras = {
        "waning": {"from": "R", "to": "S", "hazard": "k_waning"},
        "vaccination": {"from": "S", "to": "R", "hazard": "k_vaccination/4"},
        "reinfection": {"from": "R", "to": stages[0], "hazard": f"k_reinfection*{stages[-1]}/N"},
    }
    for name in draw(st.lists(st.sampled_from(sorted(extras)), unique=True)):
        parameters[f"k_{name}"] = draw(RATES)
        transitions[name] = extras[name]
    seeded = max(1, size // 20)
    return Scenario(
        initial=dict.fromkeys(classes, 0) | {"S": size - seeded, stages[-1]: seeded},
        parameters=parameters,
        definitions={"N": " + ".join(classes)},
        infections={"disease": stages},
        transitions=transitions,
        until=until,
    )
