from pathlib import Path

import numpy as np
import pytest
from support import dsmts

from epicross import InputError, Scenario, convert, load
from epicross.model.departures import departures
from epicross.model.stages import markovian
from epicross.ode.integrate import integrate
from epicross.scenarios import catalogue

libsbml = pytest.importorskip("libsbml")
roadrunner = pytest.importorskip("roadrunner")


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


class Sbml:
    """An SIR model in concentrations, in a volume of 2, for tests to add to."""

    def __init__(self, level=3, version=1):
        self.document = libsbml.SBMLDocument(level, version)
        self.model = self.document.createModel("sir")
        self.add("Compartment", Id="town", Size=2.0, Constant=True, SpatialDimensions=3)
        for name, value in {"S": 495.0, "I": 5.0, "R": 0.0}.items():
            self.species(name, InitialConcentration=value)
        self.parameter("beta", 0.002, constant=False)
        self.parameter("k", 0.2)
        self.reaction("infection", {"S": 1, "I": 1}, {"I": 2}, "town*beta*S*I")
        self.recovery = self.reaction("recovery", {"I": 1}, {"R": 1}, "town*k*I")

    def add(self, kind, parent=None, math=None, **attributes):
        element = getattr(self.model if parent is None else parent, f"create{kind}")()
        for name, value in attributes.items():
            getattr(element, f"set{name}")(value)
        if math:
            assert element.setMath(libsbml.parseL3Formula(math)) == 0
        return element

    def species(self, name, **attributes):
        flags = dict.fromkeys(("HasOnlySubstanceUnits", "BoundaryCondition", "Constant"), False)
        return self.add("Species", Id=name, Compartment="town", **flags | attributes)

    def parameter(self, name, value=0.0, constant=True):
        return self.add("Parameter", Id=name, Value=value, Constant=constant)

    def reaction(self, name, takes, gives, law, reversible=False):
        reaction = self.add("Reaction", Id=name, Reversible=reversible, Fast=False)
        for kind, side in (("Reactant", takes), ("Product", gives)):
            for species, number in side.items():
                self.add(kind, reaction, Species=species, Stoichiometry=number, Constant=True)
        self.add("KineticLaw", reaction, law)
        return reaction

    def event(self, trigger, delay=None, priority=None, initial=True, remembers=True, **values):
        event = self.add(
            "Event", Id=f"e{self.model.getNumEvents()}", UseValuesFromTriggerTime=remembers
        )
        self.add("Trigger", event, trigger, InitialValue=initial, Persistent=True)
        for kind, math in (("Delay", delay), ("Priority", priority)):
            if math:
                self.add(kind, event, math)
        for name, math in values.items():
            self.add("EventAssignment", event, math, Variable=name)

    def inflow(self, law):
        self.reaction("inflow", {}, {"R": 1}, law)

    def saved(self):
        Path("model.xml").write_text(libsbml.writeSBMLToString(self.document), encoding="utf-8")
        return "model.xml"


def assert_roadrunner_agrees(scenario, file, ids=None, until=20.3):
    runner = roadrunner.RoadRunner(file)
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-11, 1e-14
    runner.integrator.maximum_num_steps = 50_000
    theirs = np.array(runner.simulate(0, until, 12, list(ids or scenario.model.compartments)))
    ours = integrate(scenario, np.linspace(0, until, 12)).states
    # Row 0 is the state before any change here, and after it there.
    np.testing.assert_allclose(ours[1:], theirs[1:], rtol=1e-5, atol=1e-7 * abs(theirs).max())


def local_parameters(sbml):
    sbml.add("Parameter", sbml.recovery.getKineticLaw(), Id="k", Value=0.4)
    sbml.parameter("recovery_k", 3.0)
    sbml.inflow("k + recovery_k")


def amounts(sbml):
    sbml.species("D", InitialConcentration=4.0, HasOnlySubstanceUnits=True)
    sbml.species("V", InitialAmount=6.0)
    sbml.reaction("loss", {"D": 2}, {"V": 3}, "D*V/50")


def boundaries(sbml):
    sbml.species("Source", InitialAmount=0.0, BoundaryCondition=True)
    sbml.species("Pool", InitialAmount=8.0, BoundaryCondition=True, Constant=True)
    sbml.reaction("arrival", {"Source": 1}, {"S": 1, "Pool": 1}, "Pool")


def functions(sbml):
    sbml.add("FunctionDefinition", math="lambda(S, k, S/(k + S))", Id="saturating")
    sbml.add("FunctionDefinition", math="lambda(k, S, 9*saturating(k, S))", Id="outer")
    sbml.inflow("outer(I, 30)")


def assignments(sbml):
    sbml.parameter("R0", 4.0)
    sbml.add("InitialAssignment", math="R0*k/(S + I)", Symbol="beta")
    sbml.add("InitialAssignment", math="2*R0", Symbol="I")
    sbml.species("N", BoundaryCondition=True)
    sbml.add("AssignmentRule", math="S + I + R", Variable="N")
    sbml.inflow("N/100 + recovery/10")


def growing_volume(sbml):
    sbml.model.getCompartment("town").setConstant(False)
    sbml.add("RateRule", math="0.1", Variable="town")


def rate_rules(sbml):
    sbml.species("W", InitialConcentration=1.0)
    sbml.add("RateRule", math="I/10 - k*W", Variable="W")
    sbml.add("RateRule", math="-beta*W/100", Variable="beta")


def signed_rates(sbml):
    sbml.reaction("travel", {"S": 1}, {"R": 1}, "k*(S - R)", reversible=True)
    sbml.reaction("growth", {}, {"R": 1}, "R*(1 - R/100)")


def timed_events(sbml):
    sbml.parameter("start", 3.0)
    sbml.event("time >= start", beta="beta/4")
    sbml.event("7.5 < time", delay="2", beta="0.003")
    sbml.event("time >= 12", S="R", R="S")
    sbml.event("time >= 12", I="I + R/10")
    sbml.event("time >= 0", S="0")


def state_events(sbml):
    sbml.event("I > 40", I="10", R="R + I - 10")
    sbml.event("I < 20", S="S + 5")


FEATURES = {
    "plain": lambda sbml: None,
    "fractional stoichiometry": lambda sbml: sbml.reaction("fate", {"I": 1}, {"R": 0.9}, "k*I"),
    "piecewise in time": lambda sbml: sbml.inflow("piecewise(1, time < 4, sin(time)^2, I > 9, 0)"),
    "mathematics": lambda sbml: sbml.inflow(
        "log10(100 + I) + root(3, S) + sqrt(S) + cosh(k) + sec(k) + pi*exponentiale + abs(-k)"
        " + piecewise(1, xor(time > 2, time > 9), 2) + piecewise(1, 1 < time < 5, 0) + 1.5e-1"
    ),
    **{
        each.__name__: each
        for each in (
            local_parameters, amounts, boundaries, functions, assignments, growing_volume,
            rate_rules, signed_rates, timed_events, state_events,
        )
    },
}  # fmt: skip


@pytest.mark.parametrize("level", [(2, 4), (3, 1)], ids=str)
@pytest.mark.parametrize("feature", FEATURES)
def test_imports_follow_roadrunner(feature, level):
    FEATURES[feature](sbml := Sbml(*level))
    assert_roadrunner_agrees(load(sbml.saved()), "model.xml")


def test_level_3_events_and_functions():
    sbml = Sbml(3, 2)
    sbml.event("I < 20", initial=False, S="S/2")
    sbml.event("time >= 5", priority="1", remembers=False, R="R*2")
    sbml.event("time >= 5", priority="2", remembers=False, R="R + 10")
    sbml.inflow("max(1, I, 2) + min(S, 3) + rem(7, 4) + quotient(7, 2) - rateOf(S)/10")
    assert_roadrunner_agrees(load(sbml.saved()), "model.xml")


def test_species_are_amounts_and_a_catalyst_is_no_reactant():
    assignments(sbml := Sbml())
    scenario = load(sbml.saved())
    assert dict(scenario.initial) == {"S": 990, "I": 16, "R": 0}
    assert scenario.model.flows[0].change == {"S": -1, "I": 1}
    assert scenario.model.infections == {"infection": ("I",)}
    total = scenario.model.scalar_function([scenario.model.definitions["N"]])
    assert total(0, scenario.state, scenario.arguments) == [1006]


def test_a_reversible_reaction_keeps_the_noise_of_both_ways():
    signed_rates(sbml := Sbml())
    transitions = load(sbml.saved()).to_dict()["transitions"]
    assert transitions["travel"] == {"from": "S", "to": "R", "rate": "k*S/town"}
    assert transitions["travel_back"] == {"from": "R", "to": "S", "rate": "k*R/town"}


def test_the_time_of_an_event_stays_a_parameter():
    timed_events(sbml := Sbml())
    early, late = (load(sbml.saved(), set={"start": time}) for time in (1, 6))
    assert integrate(early, np.array([0, 5.0])).arguments[-1, 0] == 0.0005
    assert integrate(late, np.array([0, 5.0])).arguments[-1, 0] == 0.002


def test_reserved_names_are_changed():
    sbml = Sbml()
    sbml.species("t", InitialAmount=3.0)
    sbml.parameter("t_", 0.5)
    sbml.parameter("run", 2.0)
    sbml.reaction("decay", {"t": 1}, {}, "t*t_*run*time")
    result = convert(sbml.saved())
    assert "run to run_, t to t__2" in result.notes[0]
    assert_roadrunner_agrees(result.scenario, "model.xml", ids=["S", "I", "R", "t"])


def test_an_amount_that_sbml_would_let_go_negative_is_named():
    (sbml := Sbml()).reaction("cull", {"S": 1}, {}, "40")
    assert "would drive S negative" in convert(sbml.saved()).warnings[0]


def recursive_function(sbml):
    sbml.add("FunctionDefinition", math="lambda(x, f(x) + f(x))", Id="f")
    sbml.inflow("f(1)")


def variable_stoichiometry(sbml):
    sbml.recovery.getProduct(0).setId("n")
    sbml.add("AssignmentRule", math="time", Variable="n")


REFUSED = {
    "an algebraic rule": lambda sbml: sbml.add("AlgebraicRule", math="S - I"),
    "the fast reaction 'recovery'": lambda sbml: sbml.recovery.setFast(True),
    "the function 'delay'": lambda sbml: sbml.inflow("delay(I, 2)"),
    "the function 'factorial'": lambda sbml: sbml.inflow("factorial(I)"),
    "the conversion factor 'k'": lambda sbml: sbml.model.setConversionFactor("k"),
    "the delay of the event 'e0'": lambda sbml: sbml.event("I > 9", delay="1", S="0"),
    "the changing priority": lambda sbml: sbml.event("I > 9", priority="S", S="0"),
    "without a kinetic law": lambda sbml: sbml.recovery.unsetKineticLaw(),
    "the variable stoichiometry 'n'": variable_stoichiometry,
    "both a reaction and a rule": lambda sbml: sbml.add("RateRule", math="1", Variable="S"),
    "the package 'comp'": lambda sbml: (
        sbml.document.enablePackage(libsbml.CompExtension.getXmlnsL3V1V1(), "comp", True),
        sbml.document.setPackageRequired("comp", True),
    ),
    "'ghost' is not defined": lambda sbml: sbml.inflow("ghost"),
    "'k' has no finite value": lambda sbml: sbml.model.getParameter("k").unsetValue(),
    "depends on itself": lambda sbml: sbml.add("InitialAssignment", math="2*k", Symbol="k"),
    "negative amounts": lambda sbml: sbml.species("V", InitialAmount=-60.0),
    "levels": recursive_function,
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_is_unsupported_is_refused_by_name(message):
    REFUSED[message](sbml := Sbml())
    with pytest.raises(InputError, match=rf"model\.xml.*{message}"):
        load(sbml.saved())


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:-30], "not well-formed"),
        (lambda text: "<COPASI/>", "not SBML"),
        (lambda text: text.replace("<times/>", "<timez/>"), "not valid SBML"),
        (lambda text: text.replace("<sbml", '<!DOCTYPE a [<!ENTITY a "b">]><sbml'), "entities"),
        (lambda text: text.replace("<times/>", "<apply>" * 9000), "nested more than"),
    ],
)
def test_damaged_files(damage, message):
    path = Path(Sbml().saved())
    path.write_text(damage(path.read_text()))
    with pytest.raises(InputError, match=rf"model\.xml, line \d+: .*{message}"):
        load(path)


def test_any_encoding_and_extending():
    (sbml := Sbml()).model.setName("São Paulo")
    text = Path(sbml.saved()).read_text(encoding="utf-8")
    for encoding in ("UTF-16", "ISO-8859-1", "cp850"):
        Path("other.sbml").write_text(text.replace("UTF-8", encoding), encoding=encoding)
        assert load("other.sbml") == load("model.xml")
    Path("mine.toml").write_text('extends = "model.xml"\nuntil = 7')
    assert (load("mine.toml").title, load("mine.toml").until) == ("São Paulo", 7)


def exported(scenario):
    convert(scenario, "out.xml", force=True)
    document = libsbml.readSBMLFromFile("out.xml")
    document.setConsistencyChecks(libsbml.LIBSBML_CAT_UNITS_CONSISTENCY, False)
    document.checkConsistency()
    faults = map(document.getError, range(document.getNumErrors()))
    assert [fault.getMessage() for fault in faults if not fault.isWarning()] == []
    return "out.xml"


def test_every_catalogue_model_exports_to_the_same_path():
    scenarios = (load(name) for name in catalogue.names())
    models = {(*s.model.rates, len(s.effects)): s for s in scenarios if not departures(s)}
    for scenario in models.values():
        staged = markovian(scenario).scenario
        assert_roadrunner_agrees(staged, exported(scenario), until=min(0.97 * scenario.until, 20.3))


def awkward():
    return Scenario(
        initial={"S": 900, "Í": 100, "H": 0, "M": 0},
        parameters={"β": 0.001, "beta": 0.2, "Λ": 4},
        definitions={"busy": "H/(H + M)"},
        transitions={
            "infecção": {"from": "S", "to": "Í", "hazard": "β*Í*(1 - busy/2)*(t > 1)"},
            "S": {"from": "Í", "to": "H", "hazard": "beta if Λ < 300 and not t > 15 else 2*beta"},
            "2 arrive": {"to": {"S": 2}, "rate": "min(Λ, sqrt(S))"},
            "care": {"from": "H", "to": "M", "hazard": "beta"},
        },
        changes=[
            {"at": 2.5, "every": 4, "move": {"from": ["S", "H"], "to": "M", "share": 0.1}},
            {"at": 2.5, "set": {"Í": "Í + S/100"}},
            {"when": "H > 150", "set": {"β": "β/2"}},
        ],
        time_unit="week",
        scale=3,
    )


def test_names_changes_and_scale_survive_the_round_trip():
    scenario, times = awkward(), np.linspace(0, 20, 7)
    assert_roadrunner_agrees(scenario, exported(scenario), ids=["S", "I", "H", "M"])
    again = load("out.xml")
    assert again.time_unit == "week"
    np.testing.assert_allclose(
        integrate(again, times).states, integrate(scenario, times).states, rtol=1e-6
    )


def test_gamma_durations_export_as_stages_and_others_are_refused():
    def lasting(**duration):
        return awkward().extended(
            changes=[], transitions={"care": {"from": "H", "duration": duration}}
        )

    staged = lasting(distribution="gamma", mean=5, shape=3)
    assert len(load(exported(staged)).model.compartments) == 6
    with pytest.raises(InputError, match="SBML has no form"):
        convert(lasting(distribution="fixed", mean=5), "fixed.xml")
    assert not Path("fixed.xml").exists()


@pytest.mark.parametrize("case", ["00011", "00019", "00025", "00029", "00033"])
def test_a_slice_of_the_discrete_stochastic_model_test_suite(case):
    """A correct simulator fails a case, by the same miss under two seeds, about once in 100."""
    if not (dsmts.SUITE / case).is_dir():
        pytest.skip("set EPICROSS_DSMTS to the stochastic cases of the SBML Test Suite")
    assert dsmts.verdict(dsmts.SUITE / case, runs=2000)[1]
