"""Faults that users of simulators have met, on every engine that could have them.

Statistical assertions each fail by chance once in a million; see `support.chance`.
"""

import os
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats
from support.chance import assert_chance, assert_law, assert_mean
from support.jump_processes import pool

from epicross import InputError, Scenario, load, run

EXACT = ("ssa", "mesa", "agents")
STOCHASTIC = (*EXACT, "tau")
ALL = (*STOCHASTIC, "ode")
SIR = load("textbook/sir", set={"S": 190}, until=40)


def counts(scenario, engine, runs=1, points=2, seed=1, workers=1, **more):
    """Return the paths by run, time and output."""
    result = run(
        scenario, engine=engine, runs=runs, points=points, seed=seed, workers=workers, **more
    )
    return result.paths.iloc[:, 2:].to_numpy().reshape(result.runs, points, -1)


def assert_share(count, total, engine, share):
    if engine == "ode":
        assert count == pytest.approx(total * share)
    else:
        assert_chance(count, total, share)


@pytest.mark.parametrize("engine", STOCHASTIC)
class TestSeeds:
    def test_runs_differ_and_repeat_as_a_set(self, engine):
        first, again, other = (counts(SIR, engine, 10, 11, seed) for seed in (1, 1, 2))
        assert len({path.tobytes() for path in (*first, *other)}) == 20
        assert np.array_equal(first, again)

    def test_workers_make_no_difference(self, engine):
        runs = {"ssa": 20_000, "mesa": 40}.get(engine, 1000)
        one, *others = (
            run(SIR, engine=engine, runs=runs, points=11, seed=1, workers=workers)
            for workers in (1, 2, 4)
        )
        for other in others:
            assert other.to_json() == one.to_json()
            assert other.paths.equals(one.paths)

    def test_run_seven_is_the_same_among_any_number(self, engine):
        few, many = (
            counts(SIR, engine, runs, 11) for runs in (8, 100 if engine == "mesa" else 1000)
        )
        assert np.array_equal(few[7], many[7])

    def test_a_seed_is_drawn_and_replays(self, engine):
        first, second = (run(SIR, engine=engine, runs=3, workers=1) for _ in range(2))
        assert first.seed != second.seed
        again = run(SIR, engine=engine, runs=3, workers=1, seed=first.seed)
        assert again.paths.equals(first.paths)


@pytest.mark.parametrize("engine", EXACT)
def test_output_points_do_not_change_an_exact_path(engine):
    pulses = [{"at": 0.3, "every": 0.3, "move": {"from": "X", "share": 0.2}}]
    seasonal = pool(9, death=1, rate="5*(1 + sin(t))", until=3, changes=pulses)
    for scenario in (SIR, seasonal):
        coarse, fine = (counts(scenario, engine, 8, points) for points in (11, 1001))
        assert np.array_equal(coarse, fine[:, ::100])


def test_the_hash_seed_makes_no_difference():
    script = (
        "import epicross\n"
        f"for engine in {STOCHASTIC}:\n"
        "    print(epicross.run('bovine-tb/small_herd', engine=engine, runs=9, seed=1, points=9,"
        " workers=1).to_json())"
    )
    outputs = {
        subprocess.check_output([sys.executable, "-c", script], env=os.environ | hashing)
        for hashing in ({"PYTHONHASHSEED": "1"}, {"PYTHONHASHSEED": "2"})
    }
    assert len(outputs) == 1


@pytest.mark.parametrize("engine", ALL)
class TestEveryEngine:
    def test_names_are_ordinary(self, engine):
        scenario = Scenario(
            initial={"S": 4000, "Sa": 2, "E": 0, "I": 3, "Q": 1},
            parameters={"S0": 4, "O": 1, "beta": 0.5, "gamma": 2, "lambda": 1, "Lambda": 6},
            definitions={"N": "Sa + I + Q"},
            transitions={
                "go": {"from": "S", "to": "E", "hazard": "beta*gamma*lambda*O*N/Lambda*Sa/S0"}
            },
            until=1,
        )
        assert_share(counts(scenario, engine)[0, -1, 0], 4000, engine, np.exp(-0.5))

    def test_pure_death_ends_at_once_with_every_row_filled(self, engine):
        path = counts(pool(5, death=1, until=1e6), engine, points=50)[0, :, 0]
        assert path.tolist() == pytest.approx([5] + [0] * 49, abs=1e-12)

    def test_a_constant_removal_stops_at_zero(self, engine):
        removal = Scenario(initial={"S": 5}, transitions={"cull": {"from": "S", "rate": 10}})
        for scenario in (removal.replace(until=10), pool(3, death=5, until=10)):
            paths = counts(scenario, engine, 50, 101)
            assert paths.min() >= 0
            assert paths[:, -1].max() < 1e-9

    def test_a_count_just_short_of_whole_is_whole(self, engine):
        assert counts(pool(24.999999999999996), engine)[0, 0, 0] == 25

    def test_a_seasonal_inflow_is_poisson(self, engine):
        arrivals = counts(pool(rate="5*(1 + sin(t))", until=4), engine, 1500, 3)[:, 1:, 0]
        means = [5 * (t + 1 - np.cos(t)) for t in (2, 4)]
        for sample, mean in zip(arrivals.T, means, strict=True):
            if engine == "ode":
                assert sample[0] == pytest.approx(mean)
            else:
                assert_law(sample, stats.poisson(mean))

    def test_a_seasonal_inflow_with_death_has_the_odes_mean(self, engine):
        paths = counts(pool(death=1, rate="5*(1 + sin(t))", until=6), engine, 1000, 7)[..., 0]
        t = np.arange(7)
        mean = 5 + 2.5 * (np.sin(t) - np.cos(t) - np.exp(-t))
        if engine == "ode":
            assert paths[0] == pytest.approx(mean)
        else:
            assert_mean(paths, mean)

    def test_a_pulse_fires_after_every_rate_has_reached_zero(self, engine):
        pulse = [{"at": 50, "move": {"from": "S", "to": "R", "share": 0.3}}]
        quiet = SIR.extended(changes=pulse).replace(set={"S": 5000, "I": 0}, until=100)
        removed = counts(quiet, engine, points=101)[0, :, 2]
        assert not removed[:50].any()
        assert removed[50] == pytest.approx(removed[100])
        assert_share(removed[50], 5000, engine, 0.3)

    def test_a_brief_step_is_not_passed_over(self, engine):
        step = [{"at": 500, "set": {"mu": 2}}, {"at": 500.5, "set": {"mu": 0}}]
        left = counts(pool(5000, until=1000, changes=step), engine)[0, -1, 0]
        assert_share(left, 5000, engine, np.exp(-1))

    @pytest.mark.parametrize("points", [2, 101])
    def test_a_hazard_is_not_a_chance_per_step(self, engine, points):
        left = counts(pool(20_000, death=2), engine, points=points)[0, -1, 0]
        assert_share(left, 20_000, engine, np.exp(-2))

    def test_a_susceptibility_multiplies_the_hazard(self, engine):
        scenario = Scenario(
            initial={"S": 10_000, "I": 0},
            parameters={"force": 1, "susceptibility": 3},
            transitions={"infection": {"from": "S", "to": "I", "hazard": "force*susceptibility"}},
            until=1,
        )
        assert_share(counts(scenario, engine)[0, -1, 1], 10_000, engine, 1 - np.exp(-3))

    def test_seeded_cases_are_not_counted_as_infections(self, engine):
        paths = run(SIR, engine=engine, runs=5, set={"beta": 0}, tally=True, workers=1).paths
        assert not paths["cumulative_infection"].any()
        np.testing.assert_allclose(paths["cumulative_recovery"], paths["R"])

    def test_rows_run_from_the_initial_state_to_the_horizon(self, engine):
        ends = [{"at": 0, "set": {"X": 9}}, {"at": 3, "set": {"X": "X + 2"}}]
        paths = run(pool(4, until=3, changes=ends), engine=engine, runs=1, points=4).paths
        assert paths["time"].tolist() == [0, 1, 2, 3]
        assert paths["X"].tolist() == pytest.approx([4, 9, 9, 11])

    def test_repeats_meet_the_output_times(self, engine):
        ticks = [{"at": 0.1, "every": 0.1, "set": {"X": "X + 1"}}]
        path = counts(pool(until=3, changes=ticks), engine, points=31)[0, :, 0]
        assert path.tolist() == pytest.approx(list(range(31)))

    def test_triggers_cascade_and_one_that_holds_at_the_start_fires(self, engine):
        changes = [
            {"when": "X == 20", "set": {"X": 30}},
            {"when": "X < 5", "set": {"X": 10}},
            {"when": "t > 1.5 and X < 15", "set": {"X": 20}},
        ]
        path = counts(pool(1, until=3, changes=changes), engine, points=4)[0, :, 0]
        assert path.tolist() == pytest.approx([1, 10, 30, 30])

    def test_a_trigger_fires_each_time_that_it_turns(self, engine):
        reset = [{"when": "X >= 4", "set": {"X": 0}}]
        paths = counts(pool(inflow=3, until=9, changes=reset), engine, 20, 11, tally=True)
        assert paths[:, -1, 1].min() > 8
        np.testing.assert_allclose(paths[..., 0], paths[..., 1] % 4, atol=1e-6)

    @pytest.mark.parametrize(
        ("scenario", "message"),
        [
            (pool(rate="2 - t", until=50), r"transitions\.arrival: the rate is negative"),
            (pool(rate="sqrt(2 - t)", until=50), r"transitions\.arrival: the rate is not a number"),
            (pool(3, changes=[{"at": 0.5, "set": {"mu": -1}}]), r"transitions\.death: .* negative"),
            (pool(3, changes=[{"at": 0.5, "set": {"X": "X - 5"}}]), r"changes\[1\]\.set\.X"),
            (pool(3, changes=[{"at": 1, "move": {"from": "X", "share": "X"}}]), "the share is 3"),
        ],
    )
    def test_a_fault_met_on_the_way_is_named(self, engine, scenario, message):
        with pytest.raises(InputError, match=message):
            run(scenario, engine=engine, runs=20, seed=1, workers=1)
