"""Contact tracing on a network, written with the Mesa model's hooks.

Each case is diagnosed three days after onset and isolated. Their contacts are then traced, and
those who are infected are isolated too. Run it with ``python examples/contact_tracing.py``.
"""

import networkx as nx
import numpy as np

import epicross

DELAY = 3.0
RUNS = 10


class Person(epicross.Individual):
    """Is diagnosed some days after falling ill, and names their contacts."""

    def on_event(self, event):
        if event.kind == "onset":
            self.model.call_at(event.time + DELAY, self.diagnose)

    def diagnose(self):
        if self.compartment != "I":
            return
        self.move_to("R")
        for contact in self.contacts("friends"):
            if contact.infected and self.random.random() < self.model.coverage:
                contact.move_to("R")


class Town(epicross.EpidemicModel):
    """A town that reaches the share `coverage` of each case's contacts."""

    agent_class = Person

    def __init__(self, scenario, *, coverage=0.5, **options):
        self.coverage = coverage
        super().__init__(scenario, **options)


def main():
    """Print the size of the outbreak at three levels of tracing."""
    scenario = epicross.load("textbook/seir").extended(
        initial={"S": 990, "I": 10},
        parameters={"beta": 1.0},
        contacts={"friends": {"network": nx.powerlaw_cluster_graph(1000, 4, 0.3, seed=1)}},
    )
    for coverage in (0.0, 0.4, 0.8):
        sizes = []
        for run in range(RUNS):
            town = Town(scenario, coverage=coverage, rng=1, run=run)
            town.advance()
            sizes.append(len(town.cases))
        print(f"{coverage:.0%} of contacts traced: {np.mean(sizes):.0f} cases on average")


if __name__ == "__main__":
    main()
