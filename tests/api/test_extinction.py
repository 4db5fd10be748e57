"""The function and the command. Each sampled comparison fails by chance about once in 10,000."""

import math

import matplotlib.pyplot as plt
import pytest
from scipy import optimize, stats
from support.small_populations import birth_death, sirs, sis, sis_mean_time

from epicross import InputError, Scenario, extinction

LIGHT = {"seed": 1, "workers": 1, "budget": 1.5}


def holds(row, truth):
    return 2 * row.low - row.value <= truth <= 2 * row.high - row.value


def test_small_herd_to_six_digits(cli, tmp_path):
    plot, report = tmp_path / "herd.png", tmp_path / "herd.html"
    options = ("--json", "--seed", 1, "--budget", 3, "--plot", plot, "--report", report)
    found = cli("extinction", "bovine-tb/small_herd", *options).json
    curve = dict(zip(found["curve"]["time"], found["curve"]["value"], strict=True))
    assert [curve[10], curve[50], curve[200]] == pytest.approx(
        [0.5416535, 0.7220704, 0.8102754], abs=5e-8
    )
    assert found["mean_time"] == pytest.approx(135.7734, abs=5e-5)
    assert found["early_probability"] == pytest.approx(0.177 * 1.26 / (1.083 * 0.3), abs=1e-9)
    means = list(found["quasi_stationary_mean"].values())
    assert (sum(means[:3]), sum(means[3:])) == pytest.approx((50, 10))
    used = [method["name"] for method in found["methods"] if method["used"]]
    assert used == ["branching", "master_equation", "simulation", "particles"]
    assert plot.stat().st_size > 0
    assert "135.773" in report.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("name", "chance"),
    [
        ("prison/small_wing", 0.3625),
        ("h1n1/small_school", 2.0004 / 2.7),
        ("mdr-tb/small_village", 2.115 / (8 * 0.035 / 0.115)),
    ],
)
def test_early_extinction_from_catalogue_starts(name, chance):
    assert extinction(name, method="branching").early_probability == pytest.approx(chance, abs=1e-9)


def test_past_the_state_limit_it_says_so_and_simulates():
    result = extinction(sirs(3000, 2, until=60), **LIGHT, runs=500)
    methods = result.methods.set_index("name")
    assert not methods.used["master_equation"]
    assert "more than 75,000 states" in methods.detail["master_equation"]
    assert result.probability == 1
    assert result.quasi_stationary_mean is None
    assert result.final_size.sum() == pytest.approx(1)
    assert result.phases.value.sum() == pytest.approx(1)


def test_what_is_too_rare_to_see_is_null_with_a_bound():
    result = extinction(sis(400, 3, 200, until=2), method="simulation", runs=100, **LIGHT)
    assert (result.probability, result.mean_time) == (None, None)
    assert result.curve.high.iloc[-1] == pytest.approx(1 - 0.025**0.01)


def test_workers_and_a_cluster_give_the_same_result():
    distributed = pytest.importorskip("distributed")
    options = LIGHT | {"method": ["simulation", "particles", "splitting"], "runs": 300}
    scenario = sis(40, 2, 20, until=3)
    alone = extinction(scenario, **options).to_json()
    assert extinction(scenario, **options | {"workers": 2}).to_json() == alone
    with distributed.Client(processes=False, dashboard_address=None) as client:
        assert extinction(scenario, **options, scheduler=client).to_json() == alone


def test_a_drawn_seed_replays():
    first = extinction(sis(10, 2), method="simulation", runs=50)
    again = extinction(sis(10, 2), method="simulation", runs=50, seed=first.seed)
    assert again.to_json() == first.to_json()


def test_with_infected_arrivals_nothing_is_final():
    result = extinction(birth_death(0, 1, arrivals=0.5), runs=200, **LIGHT)
    found = result.to_dict()
    assert found["reintroduced_by"] == ["arrival"]
    assert (
        found["early_probability"] is found["mean_time"] is found["quasi_stationary_mean"] is None
    )
    assert "No extinction is final" in str(result)


def test_without_cases_or_without_infections():
    empty = extinction(sis(10, 2, cases=0), **LIGHT)
    assert (empty.probability, empty.mean_time) == (1, 0)
    assert empty.index_cases.ultimately.tolist() == pytest.approx([0.5])
    none = extinction("tb-vaccine/demography")
    assert none.mean_time is None
    assert "names no infections" in str(none)
    plt.close(none.plot().figure)


def test_which_infection_goes_first():
    scenario = Scenario(
        initial={"A": 1, "B": 1},
        infections={"slow": ["A"], "$quick$": ["B"]},
        transitions={"a": {"from": "A", "hazard": 1}, "b": {"from": "B", "hazard": 3}},
        until=30,
    )
    result = extinction(scenario, runs=4000, **LIGHT)
    table = result.infections.set_index(["infection", "quantity"])
    assert holds(table.loc["$quick$", "first"], 0.75)
    assert result.mean_time == pytest.approx(1 + 1 / 3 - 1 / 4)
    assert extinction(
        scenario, infection="slow", method="master_equation"
    ).mean_time == pytest.approx(1)
    plt.close(result.plot()[0].figure)


def with_duration(**duration):
    tables = sirs(2000, 2, until=60).to_dict()
    tables["transitions"]["recovery"] = {"from": "I", "to": "R", "duration": {"mean": 1} | duration}
    return Scenario.from_dict(tables)


def test_whole_gamma_stages_are_handled_exactly():
    result = extinction(with_duration(distribution="gamma", shape=2), method="branching")
    root = optimize.brentq(lambda q: (2 - q) ** -2 - q, 0, 0.9)
    assert result.early_probability == pytest.approx(root, abs=1e-9)
    assert result.structure.empty


def test_structure_is_reported_apart_from_size():
    scenario = sirs(400, 3, until=60).extended(
        individuals={"infectiousness": {"distribution": "gamma", "mean": 1, "shape": 0.3}}
    )
    result = extinction(scenario, runs=2000, method=["branching", "simulation"], **LIGHT)
    effects = result.structure.set_index(["quantity", "effect"])
    weights = stats.gamma(0.3, scale=1 / 0.3)
    root = optimize.brentq(
        lambda q: weights.expect(lambda w: 1 / (1 + 3 * w * (1 - q))) - q, 0, 0.95
    )
    assert holds(effects.loc["early_probability", "size"], 1 / 3)
    assert holds(effects.loc["early_probability", "structure"], root - 1 / 3)
    assert "runs of agents" in result.methods.detail[0]
    assert "Size and structure" in str(result)
    with pytest.raises(InputError, match="works on counts"):
        extinction(scenario, engine="ssa")


def test_persistence_against_size(cli, tmp_path):
    sis(100, 2).save(file := tmp_path / "sis.toml")
    options = ("--sizes", "20:320:3", "--json", "--plot", tmp_path / "sizes.svg")
    found = cli("extinction", file, *options).json
    times = {p["at"]: p["value"] for p in found["study"]["points"] if p["quantity"] == "mean_time"}
    assert found["start"] == "endemic"
    assert times == pytest.approx({n: sis_mean_time(n, 2, n // 2) for n in (20, 80, 320)})


def test_a_size_study_keeps_its_index_case():
    table = extinction(sis(1000, 2), sizes=[10], start="initial", **LIGHT).study
    assert table.value[table.quantity == "mean_time"].item() == pytest.approx(
        sis_mean_time(10, 2, 1)
    )


def test_critical_community_size_exactly_and_by_sampling():
    scenario = sis(100, 1.5, until=200)
    size, low, high = extinction(scenario, critical_size=True, seed=1).critical
    table = extinction(scenario, sizes=[low, high], seed=1).study
    below, above = table.value[table.quantity == "probability"]
    assert low <= size <= high == low + 1
    assert below >= 0.5 > above
    _, least, most = extinction(scenario, critical_size=True, engine="ssa", **LIGHT).critical
    assert 0.7 * size < least <= low < high <= most < 1.4 * size


def test_influenza_needs_millions_to_last_ten_years():
    options = {"set": {"beta": 17.5}, "until": 520, "runs": 64} | LIGHT
    table = extinction("h1n1/wave_2009", sizes=[2.5e6, 9e6], **options).study
    town, city = table[table.quantity == "probability"].itertuples()
    assert town.low > 0.5 > city.high


def test_the_control_that_eliminates_in_time():
    result = extinction(birth_death(1, 0.5, cases=5, until=4), control="death", probability=0.9)

    def shortfall(death):
        fall = math.exp(4 * (1 - death))
        return (death * (1 - fall) / (death - fall)) ** 5 - 0.9

    truth = optimize.brentq(shortfall, 1.1, 5)
    value, low, high = result.critical
    assert low <= truth <= high
    assert value == pytest.approx(truth, rel=1e-5)


def test_a_control_that_works_downwards_or_not_at_all():
    result = extinction(sis(30, 2, 15), control="beta", seed=1)
    value, *_ = result.critical
    assert value < result.to_dict()["study"]["ode_critical"] == pytest.approx(1)
    plt.close(result.plot().figure)
    at_value = extinction(sis(30, value, 15), method="master_equation")
    assert at_value.probability == pytest.approx(0.95, abs=1e-5)
    weak = extinction(sis(30, 2, 15), control={"gamma": (0.5, 1)}, seed=1)
    assert weak.critical is None
    assert "not reached at both 0.5 and 1" in " ".join(str(weak).split())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--infection tv", "unknown infection 'tv'"),
        ("--method master", "unknown method"),
        ("--engine ode", "unknown engine"),
        ("--start end", "unknown start"),
        ("--start endemic --set beta_B=0.01", "no endemic equilibrium"),
        ("--runs 0", "cannot be 0 runs"),
        ("--budget nan", "the budget is nan"),
        ("--sizes 5:1", "cannot read --sizes"),
        ("--sizes 0,10", "cannot be a size"),
        ("--sizes 10 --critical-size", "more than one study"),
        ("--probability 0.5", "target of a search"),
        ("--critical-size --probability 50", "between 0 and 1"),
        ("--control beta", "unknown parameter"),
        ("--control beta_B=2", "cannot read --control"),
        ("--control beta_B=2:1", "not a range"),
        ("--control beta_B --set I_B=0", "no cases to lose"),
    ],
)
def test_bad_options_are_named(cli, options, message):
    outcome = cli("extinction", "bovine-tb/small_herd", *options.split())
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err
