"""A hand-written Mesa model that moves in daily steps, and the test that catches its bias.

The chances below are the right ones for a single day. But a new case cannot infect anyone until
tomorrow, and every illness lasts a whole number of days, so the epidemic is not that of the rates.

Run it with ``python step_bias.py``.
"""

import math

import mesa

import epicross

WARD = epicross.load("textbook/sir", set={"S": 380, "I": 20, "beta": 1.0, "gamma": 0.5}, until=30)


class Person(mesa.Agent):
    """Someone who is susceptible, infectious or recovered."""

    def __init__(self, model, state):
        super().__init__(model)
        self.state = state

    def step(self, force):
        hazard, following = {"S": (force, "I"), "I": (self.model.gamma, "R"), "R": (0, "R")}[
            self.state
        ]
        if self.random.random() < 1 - math.exp(-hazard):
            self.state = following


class Ward(mesa.Model):
    """The scenario, one day at a time."""

    def __init__(self, rng):
        super().__init__(rng=rng)
        self.beta, self.gamma = WARD.parameters["beta"], WARD.parameters["gamma"]
        for state, count in WARD.initial.items():
            Person.create_agents(self, int(count), state)
        self.datacollector = mesa.DataCollector({state: [self.count, [state]] for state in "SIR"})
        self.datacollector.collect(self)

    def count(self, state):
        return sum(person.state == state for person in self.agents)

    def step(self):
        self.agents.do("step", self.beta * self.count("I") / len(self.agents))
        self.datacollector.collect(self)


def simulate(seed):
    """Return one run. The collector's index counts steps, which here are days."""
    ward = Ward(seed)
    for _ in range(int(WARD.until)):
        ward.step()
    return ward.datacollector.get_model_vars_dataframe()


def test_the_ward_follows_its_scenario():
    """This is all that a pytest suite needs. Here it fails, as it should."""
    epicross.assert_agrees(WARD, simulate)


if __name__ == "__main__":
    try:
        test_the_ward_follows_its_scenario()
    except AssertionError as failure:
        print(failure)
