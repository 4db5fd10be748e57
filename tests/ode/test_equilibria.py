import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.flows import DEATHS, WANING, flows, sir
from support.random_models import RATES, epidemics

from epicross import InputError, Scenario, load
from epicross.ode.attractors import reached
from epicross.ode.elimination import exact_roots
from epicross.ode.equilibria import equilibria, label
from epicross.ode.faces import Faces
from epicross.ode.integrate import integrate, resume
from epicross.ode.stability import characteristic_polynomial, routh_column
from epicross.ode.system import System
from epicross.ode.thresholds import effective_numbers, thresholds


def points_of(scenario):
    return equilibria(System(scenario)).points


def shares(points, stable):
    return [p.state / p.state.sum() for p in points if p.stable is stable]


def printed(*rows):
    return [pytest.approx(row, abs=6e-7) for row in rows]


def test_the_bistable_prison_has_two_stable_points_and_a_saddle():
    points = points_of(load("prison/bistable"))
    assert shares(points, True) == printed(
        [0.780693, 0, 0, 0.177928, 0, 0.041379, 0], [0.552234, 0.415783, 0.031983, 0, 0, 0, 0]
    )
    assert shares(points, False)[-1:] == printed(
        [0.704359, 0.162645, 0.012062, 0.073670, 0.020914, 0.016126, 0.010225]
    )
    assert (points[-1].kind, round(points[-1].eigenvalues[0].real, 6)) == ("saddle", 0.003023)


def test_the_prisons_second_bistable_strip():
    assert shares(points_of(load("prison/bistable_strip")), True) == printed(
        [0.571429, 0, 0, 0.348006, 0, 0.077419, 0.003146],
        [0.401734, 0.340099, 0.023935, 0.069734, 0.103053, 0.009254, 0.052192],
    )
    system = System(load("prison/bistable", set={"beta": 0.295, "lam": 4.1}))
    assert [label(system, p.face) for p in equilibria(system).points if p.stable] == [
        "hiv",
        "hiv + tb",
    ]


def test_two_endemic_points_are_stable_at_once():
    found = equilibria(System(load("mdr-tb/two_endemic")), prove=True)
    assert found.proven
    assert shares(found.points, True) == printed(
        [0.491395, 0.452459, 0, 0.056147], [0.577746, 0.132701, 0.147113, 0.142441]
    )
    assert shares(found.points, False)[1:] == printed([0.522969, 0.406585, 0.008048, 0.062398])


def test_the_womens_prisons_characteristic_polynomial():
    polynomial = characteristic_polynomial(points_of(load("prison/coexistence"))[-1].eigenvalues)
    assert [polynomial] == printed([1, 2.907799, 3.139032, 1.591656, 0.388861, 0.040339, 0.000913])


@pytest.mark.parametrize("excess", [1e-3, 1e-6, 1e-8])
def test_a_root_just_past_the_threshold_is_kept(excess):
    _, endemic = points_of(sir(**WANING).replace(set={"beta": 0.1 * (1 + excess)}))
    assert endemic.state[1] == pytest.approx(1000 * excess / (1 + excess) / 11, rel=1e-6)
    assert endemic.stable


def test_exactly_at_the_threshold_there_is_one_borderline_point():
    (point,) = points_of(sir(**WANING).replace(set={"beta": 0.1}))
    assert (point.kind, point.stable) == ("non-hyperbolic", None)


def test_births_that_balance_deaths_conserve_the_total():
    scenario = sir(birth=(None, "S", "mu*N"), **DEATHS)
    assert System(scenario).laws.tolist() == [[1, 1, 1]]
    assert points_of(scenario)[-1].state == pytest.approx([220, 780 / 11, 7800 / 11])


def test_a_count_of_the_dead_does_not_hide_the_endemic_point():
    initial = {"S": 990, "I": 10, "R": 0, "D": 0}
    scenario = sir(
        initial, "beta*I/1000", birth=(None, "S", "10"), fatal=("I", "D", "0.14*I"), **DEATHS
    )
    assert points_of(scenario)[-1].state[:3] == pytest.approx([500, 20, 200])
    assert reached(scenario).state == pytest.approx([500, 20, 200, np.inf])


def test_logistic_growth_with_no_separate_death():
    scenario = flows(
        {"S": 5, "I": 1},
        carriers=["I"],
        growth=(None, "S", "S*(1 - N/1000)"),
        infection=("S", "I", "S*I/2000"),
        death=("I", None, "0.1*I"),
    )
    states = [point.state for point in points_of(scenario)]
    assert states == [pytest.approx(x) for x in ([0, 0], [1000, 0], [200, 1600 / 3])]
    assert pytest.approx(5) == thresholds(System(scenario)).R0


def test_incidence_that_rises_faster_than_linearly_gives_a_pair_of_points():
    found = equilibria(System(sir(force="beta*I^2/N/20", **WANING)), prove=True)
    assert found.proven
    assert [p.state[1] for p in found.points[1:]] == pytest.approx(
        sorted(np.roots([11, -1e3, 4e3]))
    )


def test_a_rate_that_is_not_polynomial_is_solved_but_not_proven():
    found = equilibria(System(sir(force="1 - exp(-beta*I/N)", **WANING)), prove=True)
    S, I, _ = found.points[-1].state
    assert not found.proven
    assert -S * np.expm1(-I / 2000) == pytest.approx(0.1 * I)


def test_a_fixed_treatment_capacity_makes_the_disease_free_point_stable():
    scenario = sir(treatment=("I", "R", "2"), birth=(None, "S", "mu*N"), **DEATHS)
    free, *endemic = points_of(scenario)
    assert (free.stable, thresholds(System(scenario)).R0) == (True, pytest.approx(0.5 / 0.11))
    # With S = 10/(mu + I/2000), the balance of I is a quadratic.
    expected = sorted(np.roots([0.11 / 2000, 0.0011 + 0.001 - 0.005, 0.02]))
    assert [point.state[1] for point in endemic] == pytest.approx(expected)


def test_strains_that_are_alike_form_a_continuum():
    scenario = flows(
        {"S": 90, "I": 4, "J": 6},
        carriers="IJ",
        **{f"catch_{x}": ("S", x, f"S*{x}/200") for x in "IJ"},
        **{f"lose_{x}": (x, "S", f"0.1*{x}") for x in "IJ"},
    )
    assert [(point.kind, point.dimension) for point in points_of(scenario)] == [
        ("node", 0),
        ("continuum", 1),
    ]
    end = reached(scenario)
    assert (end.kind, end.state) == ("continuum", pytest.approx([20, 32, 48]))


def test_too_many_faces_are_owned_up_to():
    groups = range(9)
    scenario = flows(
        {f"{name}{k}": count for k in groups for name, count in (("S", 99), ("I", 1))},
        carriers=[f"I{k}" for k in groups],
        **{f"catch{k}": (f"S{k}", f"I{k}", f"S{k}*I{k}/50") for k in groups},
        **{f"lose{k}": (f"I{k}", f"S{k}", f"I{k}") for k in groups},
    )
    found = equilibria(System(scenario), prove=True)
    assert (found.every_face, found.proven) == (False, False)
    assert [point.state for point in found.points if point.stable] == [pytest.approx([50] * 18)]


@given(st.lists(st.complex_numbers(min_magnitude=0.1, max_magnitude=3), min_size=1, max_size=3))
def test_rouths_column_changes_sign_once_for_each_unstable_root(values):
    shifted = np.array(values) + np.sqrt([0.002, 0.003, 0.005])[: len(values)]
    roots = np.concatenate([shifted, shifted.conj(), [-0.77]])
    column = routh_column(characteristic_polynomial(roots))
    assert np.count_nonzero(np.diff(np.sign(column))) == np.sum(roots.real > 0)


def test_the_effective_number_is_R0_times_the_susceptible_share():
    scenario = load("bovine-tb/endemic")
    system, path = System(scenario), integrate(scenario, np.linspace(0, 200, 9))
    numbers = effective_numbers(system, path.times, path.states, path.arguments)
    assert numbers == pytest.approx(thresholds(system).R0 * path.states[:, 0] / 1e4, rel=1e-8)
    assert numbers[-1] == pytest.approx(1)


@st.composite
def rivals(draw):
    """Draw two strains in an open or closed population, with features that breed bistability."""
    classes = ["S", "V", "A", "B"]
    transitions = {"vaccination": {"from": "S", "to": "V", "hazard": draw(RATES) / 4}}
    if draw(st.booleans()):
        transitions["death"] = {"from": classes, "hazard": 0.02, "replaced_by": "S"}
    else:
        transitions |= {
            "death": {"from": classes, "hazard": 0.02},
            "birth": {"to": "S", "rate": 20},
        }
    for strain in "AB":
        force = f"{4 * draw(RATES)}*{strain}*(1 + {draw(st.sampled_from([0, 8]))}*{strain}/N)/N"
        transitions |= {
            f"catch_{strain}": {"from": "S", "to": strain, "hazard": force},
            f"leak_{strain}": {"from": "V", "to": strain, "hazard": f"{draw(RATES) / 8}*{force}"},
            f"lose_{strain}": {"from": strain, "to": "S", "hazard": draw(RATES)},
        }
    if extra := draw(st.sampled_from([None, "0.1", "2*B/N"])):
        transitions["switch"] = {"from": "A", "to": "B", "hazard": extra}
    return Scenario(
        initial={"S": 900, "V": 0, "A": 50, "B": 50},
        definitions={"N": " + ".join(classes)},
        infections={"a": ["A"], "b": ["B"]},
        transitions=transitions,
    )


@settings(max_examples=25)
@given(st.one_of(epidemics(), rivals(), rivals()))
def test_every_point_that_long_integration_reaches_is_listed(scenario):
    system, generator = System(scenario), np.random.default_rng(0)
    points = equilibria(system).points
    for _ in range(5):
        start = generator.dirichlet(np.full(len(system.start), 0.4)) * system.size
        begun = integrate(scenario, [1], state=start)
        try:
            middle, end = resume(scenario, begun, [1.5e4, 2e4], rtol=1e-7, most_steps=3000).states
        except InputError:
            break  # Only a cycle takes so many steps.
        if np.abs(middle - end).max() < 1e-6 * system.size:
            near = 1e-4 * system.size
            assert any(
                np.all(end[~p.face] < near) if p.dimension else np.abs(p.state - end).max() < near
                for p in points
            )


@settings(max_examples=15)
@given(rivals())
def test_the_search_and_exact_algebra_find_the_same_points(scenario):
    system = System(scenario)
    points = equilibria(system).points
    for face in Faces(system).listing[0]:
        found = [point for point in points if np.array_equal(point.face, face)]
        if (exact := exact_roots(system, face)) and not any(p.dimension for p in points):
            assert sorted(map(list, exact.states)) == [
                pytest.approx(state, rel=1e-8) for state in sorted(list(p.state) for p in found)
            ]
