"""Small models whose extinction is known exactly, and the exact answers."""

import mpmath

from epicross import Scenario


def sis(size, r0, cases=1, until=10.0, **more):
    return Scenario(
        initial={"S": size - cases, "I": cases},
        parameters={"beta": r0, "gamma": 1.0},
        infections={"disease": ["I"]},
        transitions={
            "infection": {"from": "S", "to": "I", "hazard": "beta*I/(S + I)"},
            "recovery": {"from": "I", "to": "S", "hazard": "gamma"},
        },
        until=until,
        **more,
    )


def sirs(size, r0, cases=1, waning=0.0, immune=0, until=10.0):
    return Scenario(
        initial={"S": size - cases - immune, "I": cases, "R": immune},
        parameters={"beta": r0, "gamma": 1.0, "omega": waning},
        infections={"disease": ["I"]},
        transitions={
            "infection": {"from": "S", "to": "I", "hazard": "beta*I/(S + I + R)"},
            "recovery": {"from": "I", "to": "R", "hazard": "gamma"},
            "waning": {"from": "R", "to": "S", "hazard": "omega"},
        },
        until=until,
    )


def birth_death(birth, death, cases=1, arrivals=0.0, until=10.0, **more):
    return Scenario(
        initial={"I": cases},
        parameters={"birth": birth, "death": death, "arrivals": arrivals},
        infections={"disease": ["I"]},
        transitions={
            "birth": {"to": "I", "rate": "birth*I"},
            "death": {"from": "I", "hazard": "death"},
            "arrival": {"to": "I", "rate": "arrivals"},
        },
        until=until,
        **more,
    )


def sis_mean_time(size, r0, cases):
    """Solve the birth-death recurrence for the steps between neighbouring mean times."""
    with mpmath.workdps(40):
        step = total = mpmath.mpf(0)
        for count in range(size, 0, -1):
            step = (1 + mpmath.mpf(r0) * count * (size - count) / size * step) / count
            total += step if count <= cases else 0
        return float(total)
