import re

import numpy as np
import pytest
from support.jump_processes import pool, request

from epicross import InputError, load
from epicross.comparison import engines


def test_the_load_counts_the_events_that_runs_take():
    sir = load("textbook/sir")
    events = sum(batch.events for batch in engines.batches(request(sir), "ssa", range(64)))
    assert engines.load_of(sir).events == pytest.approx(events / 64, rel=0.01)


def test_batches_are_the_runs_in_order():
    asked, runs = request(load("textbook/sir"), np.arange(0, 201, 50)), range(5, 400)
    parts = list(engines.batches(asked, "ssa", runs, workers=2))
    assert len(parts) > 1
    whole = engines.ENGINES["ssa"].simulate(asked, runs)
    assert np.array_equal(np.concatenate([part.counts for part in parts]), whole.counts)


def test_a_job_of_hours_is_refused_with_options_that_would_do():
    morocco = load("bovine-tb/morocco")
    with pytest.raises(InputError, match=r"mesa on 36,181,1\d\d individuals .* hours") as refusal:
        engines.affordable_load(morocco, "mesa", 100)
    scale, engine = re.search(r"--scale (\S+), or --engine (\w+)", refusal.value.fix).groups()
    engines.affordable_load(morocco.replace(scale=float(scale)), "mesa", 100)
    engines.affordable_load(morocco, engine, 100)
    assert engines.affordable_load(morocco, "mesa", 100, force=True).events > 5e7


def test_individuals_that_would_not_fit_in_memory_are_refused():
    with pytest.raises(InputError, match="GB of memory"):
        engines.affordable_load(load("bovine-tb/morocco", until=0.001), "mesa", 1)


def test_one_case_among_billions_is_not_taken_for_a_small_job():
    world = load("textbook/sir", set={"S": 8e9, "I": 1})
    with pytest.raises(InputError, match=r"--engine tau \(approximate\)"):
        engines.affordable_load(world, "ssa", 1000)


@pytest.mark.parametrize("until", [28, 100, 1e4])
def test_an_explosion_is_called_one(until):
    with pytest.raises(InputError, match=r"explodes|blows up|without bound"):
        engines.affordable_load(pool(5, rate="X", until=until), "ssa", 100)


def test_a_trigger_that_stops_the_ode_does_not_stop_the_runs():
    thermostat = [{"when": "X > 5", "set": {"inflow": 0}}, {"when": "X <= 5", "set": {"inflow": 9}}]
    scenario = pool(death=1, until=10, changes=thermostat)
    assert engines.affordable_load(scenario, "ssa", 10).seconds("ssa") < 1
    (batch,) = engines.batches(request(scenario, np.arange(11)), "ssa", range(1))
    assert batch.counts.max() == 6


def test_leaps_follow_the_fastest_turnover_and_not_the_size():
    level = pool(10**6, inflow=5e6, death=5, until=100)
    for scale in (1, 1000):
        assert engines.load_of(level.replace(scale=scale)).leaps == pytest.approx(500 / 0.04, 0.02)
