"""The engines of individuals beside EoN, epiworldpy and Mesa's tutorial idiom."""

import json
import resource
import subprocess
import sys
import time

import numpy as np
from harness import named, table, timed, write_section

import epicross
from epicross.abm import agents_engine
from epicross.abm.plan import plan_of
from epicross.model.batch import Request

BETA, GAMMA, DAYS, DEGREE = 0.3, 0.1, 200, 10
POISSON = {"degrees": "poisson", "mean": DEGREE}
HEAVY = {"degrees": "power_law", "mean": DEGREE, "exponent": 2.2}


def sir(size, network=None):
    seeded = size // 1000
    return epicross.load("textbook/sir").extended(
        initial={"S": size - seeded, "I": seeded},
        contacts={"friends": {"network": network}} if network else {},
    )


def one_run(engine, scenario):
    return engine.simulate(Request(scenario, np.linspace(0, DAYS, DAYS + 1), 1), range(1))


def ours(engine, scenario, repeats=7):
    one_run(engine, scenario)
    return timed(lambda: one_run(engine, scenario), repeats)


def edges_of(scenario):
    """Return the very graph that epicross drew, for the peers."""
    layout = plan_of(scenario).layout
    tails = np.repeat(np.arange(len(layout)), layout.spans["size"].ravel())
    once = tails < layout.contacts
    return tails[once].tolist(), layout.contacts[once].tolist()


def with_eon(size, edges):
    import EoN
    import networkx as nx

    graph = nx.empty_graph(size)
    graph.add_edges_from(zip(*edges, strict=True))
    return timed(lambda: EoN.fast_SIR(graph, BETA / DEGREE, GAMMA, rho=0.001, tmax=DAYS)[3][-1], 1)


def with_epiworld(size, edges):
    from epiworldpy.epimodels import ModelSIR

    model = ModelSIR("flu", 0.001, BETA / DEGREE, GAMMA)
    model.verbose_off()
    model.agents_from_edgelist(*edges, size, False)

    def run():
        model.run(DAYS, 1)
        return model.get_db().get_today_total()["counts"][2]

    return timed(run)


def with_tutorial_idiom(size):
    """Every agent takes a step a day in random order, and a DataCollector counts each state."""
    import mesa

    class Person(mesa.Agent):
        state = "S"

        def step(self):
            if self.state == "S" and self.random.random() < self.model.risk:
                self.state = "I"
            elif self.state == "I" and self.random.random() < GAMMA:
                self.state = "R"

    def counter(state):
        return lambda model: sum(agent.state == state for agent in model.agents)

    class Town(mesa.Model):
        def __init__(self):
            super().__init__(rng=1)
            for agent in list(Person.create_agents(self, size))[: size // 1000]:
                agent.state = "I"
            self.datacollector = mesa.DataCollector({state: counter(state) for state in "SIR"})

        def step(self):
            self.datacollector.collect(self)
            self.risk = BETA * self.datacollector.model_vars["I"][-1] / size
            self.agents.shuffle_do("step")

    def run():
        town = Town()
        for _ in range(DAYS):
            town.step()
        return counter("R")(town)

    return timed(run, 2)


def against(rows):
    """Tabulate (name, seconds, recovered), each against the first."""
    columns = ("simulator", "s a run", "time relative to the first", "recovered at the end")
    return table(columns, [(name, s, s / rows[0][1], f"{int(n):,}") for name, s, n in rows])


def network_table():
    size = 100_000
    scenario = sir(size, POISSON)
    agents, edges = ours(agents_engine, scenario), edges_of(scenario)
    epiworld, eon = with_epiworld(size, edges), with_eon(size, edges)
    return against(
        [
            ("epicross `agents`", agents.cpu, agents.value.counts[0, -1, 2]),
            (f"{named('epiworldpy')} (daily steps)", epiworld.cpu, epiworld.value),
            (f"{named('EoN')} `fast_SIR`", eon.cpu, eon.value),
        ]
    )


def mesa_table():
    from epicross.abm import mesa_engine
    from epicross.abm.mesa_model import EpidemicModel

    size = 10_000
    scenario = sir(size)

    def stepped():
        model = EpidemicModel(scenario, rng=1)
        model.run_model()
        return model.counts["R"]

    engine, agents = ours(mesa_engine, scenario), ours(agents_engine, scenario)
    model, idiom = timed(stepped, 5), with_tutorial_idiom(size)
    return against(
        [
            ("epicross `mesa`", engine.cpu, engine.value.counts[0, -1, 2]),
            ("`EpidemicModel`, stepped, with history and its collector", model.cpu, model.value),
            ("epicross `agents`", agents.cpu, agents.value.counts[0, -1, 2]),
            (f"{named('mesa')} in its tutorial's idiom (daily steps)", idiom.cpu, idiom.value),
        ]
    )


def tails_table():
    rows = []
    for name, network in (("Poisson", POISSON), ("power law, exponent 2.2", HEAVY)):
        scenario = sir(100_000, network)
        timing, largest = ours(agents_engine, scenario), plan_of(scenario).layout.degrees.max()
        events = timing.value.events
        rows.append((name, f"{largest:,}", f"{events:,}", 1e9 * timing.cpu / events))
    return table(("degrees", "largest degree", "events", "ns an event"), rows)


def million():
    """Print the cost of a million agents. It runs in a process of its own, for its peak memory."""
    one_run(agents_engine, sir(1000, POISSON))
    scenario, started = sir(1_000_000, POISSON), time.process_time()
    plan_of(scenario)
    built = time.process_time()
    events = one_run(agents_engine, scenario).events
    seconds = built - started, time.process_time() - built, time.process_time()
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6
    print(json.dumps([f"{events:,}", *seconds, peak]))


def million_table():
    one_run(agents_engine, sir(1000, POISSON))
    child = subprocess.run([sys.executable, __file__, "million"], capture_output=True, check=True)
    columns = ("events", "s to draw the graph", "s to run", "s in all, with imports", "peak MB")
    return table(columns, [json.loads(child.stdout)])


def main():
    # First, since a child's peak memory starts from its parent's.
    large = million_table()
    write_section(
        "Individuals",
        __file__,
        "SIR on an Erdős-Rényi graph of 100,000 with mean degree 10, at 0.03 an edge and recovery "
        "0.1, for 200 days. All run on one graph, and building it is not timed.",
        network_table(),
        "Well-mixed SIR of 10,000, with beta 0.3 and recovery 0.1, and daily output for 200 days. "
        "Making the agents is timed.",
        mesa_table(),
        "`agents` on graphs of 100,000 with mean degree 10:",
        tails_table(),
        "`agents` on a Poisson graph of a million with mean degree 10, in a fresh process:",
        large,
    )


if __name__ == "__main__":
    million() if sys.argv[1:] == ["million"] else main()
