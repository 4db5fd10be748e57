"""The general methods against the published families' closed forms, at random parameters."""

from functools import cache
from math import log, sqrt
from types import SimpleNamespace

import numpy as np
import pytest

from epicross import analyze, load
from epicross.model.expressions import evaluate
from epicross.ode import critical
from epicross.ode.disease_free import disease_free
from epicross.ode.equilibria import equilibria
from epicross.ode.formulas import formula
from epicross.ode.lumping import lumped
from epicross.ode.stability import characteristic_polynomial
from epicross.ode.system import System
from epicross.ode.thresholds import invasion_numbers, thresholds

CLOSE = {"rel": 1e-8, "abs": 0}
SHARES = ("p", "q")
FAMILIES = (
    "prison/bistable", "prison/aids_ward_tb", "prison/msaids", "prison/mstb", "prison/women_open",
    "prison/isolate_hiv", "prison/isolate_both", "bovine-tb/morocco", "bovine-tb/open_endemic",
    "tb-vaccine/brazil_fit", "tb-vaccine/prophylaxis", "tb-vaccine/simplified",
    "mdr-tb/bistable_coexistence", "mdr-tb/bistable_resistant", "mdr-tb/two_endemic",
    "h1n1/wave_2009", "h1n1/figure_3_3", "h1n1/figure_3_5", "h1n1/figure_3_7",
)  # fmt: skip
loaded = cache(load)


def draws(name, count=4, spread=0.4, keep=()):
    """Yield the scenario at random values near its own, with those values as attributes."""
    generator, base = np.random.default_rng(1), loaded(name)
    keep = (*keep, "b_B", "mu_B") if "open" in name else keep  # The herd needs mu_B > b_B.
    for _ in range(count):
        values = {
            key: value if key in keep else value * np.exp(spread * generator.normal())
            for key, value in base.parameters.items()
        }
        values |= {key: min(values[key], 0.97) for key in SHARES if key in values}
        yield base.replace(set=values), SimpleNamespace(**values)


def claimed(scenario, text):
    expr = scenario.claims.scope(scenario.model).resolve(text)
    return evaluate(expr, dict(scenario.parameters))


def point_with(system, occupied):
    face = system.mask(occupied.split())
    return next(p for p in equilibria(system).points if np.array_equal(p.face, face))


@pytest.mark.parametrize("name", FAMILIES)
def test_reproduction_numbers_equilibria_and_their_stability(name):
    for scenario, _ in draws(name):
        system, claims, model = System(scenario), scenario.claims, scenario.model
        found, points = thresholds(system), equilibria(system).points
        unclaimed = set(range(len(points)))
        if claims.R0 is not None:
            assert pytest.approx(claimed(scenario, claims.R0), **CLOSE) == found.R0
        for infection, text in claims.reproduction_numbers.items():
            assert found.numbers[infection] == pytest.approx(claimed(scenario, text), **CLOSE)
        for claim in claims.equilibria.values():
            if claim.when is not None and not claimed(scenario, claim.when):
                continue
            expected = [claimed(scenario, text) for text in claim.state.values()]
            rows = model.indices(claim.state)
            states = [point.state for point in points]
            if (claim.units or claims.units) == "fractions":
                kin = [model.populations[model.population_of[n]] for n in model.compartments]
                states = [x / [x[model.indices(names)].sum() for names in kin] for x in states]
            nearest = int(np.argmin([np.abs(x[rows] - expected).max() for x in states]))
            assert states[nearest][rows] == pytest.approx(expected, rel=1e-8, abs=1e-13)
            point = points[nearest]
            unclaimed.discard(nearest)
            if claim.stable is not None:
                rule = claim.stable
                assert point.stable == (rule if isinstance(rule, bool) else claimed(scenario, rule))
        # Only the prison's coexistence points have no closed form.
        assert all(points[n].face.all() and name.startswith("prison") for n in unclaimed)


@pytest.mark.parametrize("name", [n for n in FAMILIES if loaded(n).claims.R0][::2])
def test_a_formula_found_at_one_set_of_values_holds_at_others(name):
    found = formula(System(loaded(name)))
    for scenario, values in draws(name):
        assert evaluate(found, vars(values)) == pytest.approx(
            claimed(scenario, scenario.claims.R0), **CLOSE
        )


@pytest.mark.parametrize(
    "name",
    ["prison/bistable", "bovine-tb/morocco", "tb-vaccine/brazil_fit", "tb-vaccine/prophylaxis",
     "mdr-tb/bistable_resistant", "mdr-tb/forward_printed", "h1n1/figure_3_7", "h1n1/figure_3_5"],
)  # fmt: skip
def test_critical_values(name):
    for scenario, _ in draws(name, count=2, spread=0.2):
        for parameter, claim in scenario.claims.critical.items():
            found = critical.threshold(System(scenario), parameter, claim.infection)
            expected = claimed(scenario, claim.value)
            if expected > 0:
                assert found.value == pytest.approx(expected, **CLOSE)
            else:
                assert found.status in ("not needed", "unreachable")


@pytest.mark.parametrize("parameter", ["v", "nu", "tau", "mu"])
def test_the_disease_free_state_is_found_at_rates_many_orders_apart(parameter):
    system = System(loaded("h1n1/figure_3_7"))
    rows = system.varied(parameter, np.logspace(-10, 4, 29))
    v = SimpleNamespace(**dict(zip(system.model.parameters, rows.T, strict=False)))
    s0 = v.mu * (v.mu + v.tau) / ((v.mu + v.nu) * (v.mu + v.tau) + v.mu * v.v)
    assert disease_free(system, rows)[:, 0] / system.size == pytest.approx(s0, **CLOSE)


def test_the_prisons_invasion_numbers_are_one_on_its_stability_boundaries():
    for scenario, _ in draws("prison/hiv_only", spread=0.1):
        bound = min(claimed(scenario, "lam_ward"), claimed(scenario, "lam_inv_1"))
        system = System(scenario.replace(set={"lam": bound}))
        state = point_with(system, "X1 Y1 A").state
        assert invasion_numbers(system, state) == pytest.approx({"tb": 1}, **CLOSE)
    for scenario, _ in draws("prison/small_wing", spread=0.1):
        system = System(scenario.replace(set={"beta": claimed(scenario, "beta_inv")}))
        state = point_with(system, "X1 X2 Tb").state
        assert invasion_numbers(system, state) == pytest.approx({"hiv": 1}, **CLOSE)


def test_the_prisons_two_lumpings():
    for scenario, v in draws("prison/coexistence", count=2, spread=0.01):
        system = System(scenario)
        state = point_with(system, "X1 X2 Tb Y1 Y2 A Atb").state
        X1, X2, Tb, Y1, Y2, A, Atb = state / state.sum()
        by_hiv = {"S": ["X1", "X2", "Tb"], "I": ["Y1", "Y2"], "R": ["A", "Atb"]}
        beta_s = v.beta * (X1 + X2) / (X1 + X2 + Tb)
        hiv_ratios = {
            "k_S_to_I": beta_s,
            "k_S_to_R": v.beta - beta_s,
            "k_I_to_R": (v.omega * Y1 + v.xi * Y2) / (Y1 + Y2),
            "k_I_to_S": v.mu,
            "k_R_to_S": v.mu + v.alpha + v.theta * Atb / (A + Atb),
        }
        by_tb = {"S": ["X1", "Y1", "A"], "I": ["X2", "Y2"], "R": ["Tb", "Atb"]}
        S, R = X1 + Y1 + A, Tb + Atb
        tb_ratios = {
            "k_S_to_I": v.lam * (X1 + Y1) * Tb / (S * R),
            "k_S_to_R": v.lam * A * Atb / (S * R),
            "k_I_to_R": (v.sigma * X2 + v.xi * Y2) / (X2 + Y2),
            "k_R_to_I": v.rho * Tb / R,
            "k_I_to_S": v.mu,
            "k_R_to_S": v.mu + v.theta + v.alpha * Atb / R,
        }
        for groups, ratios in ((by_hiv, hiv_ratios), (by_tb, tb_ratios)):
            smaller = lumped(system, groups, state).scenario
            assert dict(smaller.parameters) == pytest.approx(ratios, **CLOSE)
            sums = [state[scenario.model.indices(names)].sum() for names in groups.values()]
            assert point_with(System(smaller), "S I R").state == pytest.approx(sums, **CLOSE)


@pytest.mark.parametrize("name", ["bovine-tb/endemic", "bovine-tb/open_endemic"])
def test_the_herds_eigenvalues(name):
    for scenario, v in draws(name, spread=0.2):
        a, m = v.alpha_B, getattr(v, "mu_B", v.b_B)
        R0, extra = a * v.beta_B / (m * (a + m)), [v.b_B - m] if m != v.b_B else []
        free, endemic = equilibria(System(scenario)).points
        root = sqrt(a * (a + 4 * v.beta_B)) / 2
        human = [-(rate + v.b_H) for rate in (v.alpha_H, v.delta_H, v.gamma_H)]
        expected = sorted([-m - a / 2 + root, -m - a / 2 - root, *human, *extra], reverse=True)
        assert free.eigenvalues == pytest.approx(expected, **CLOSE)
        assert thresholds(System(scenario)).growth_rate == pytest.approx(expected[0], **CLOSE)
        y, force = np.poly1d([1, v.b_H]), v.beta_H * m * (R0 - 1) / v.beta_B
        humans = (y + v.alpha_H) * (y + v.delta_H) * (y + v.gamma_H) + force * (
            (y + v.alpha_H + v.delta_H) * (y + v.gamma_H) + v.alpha_H * v.delta_H
        )
        cattle = np.poly1d([1, m * R0 + a + m, m * (a + m) * (R0 - 1)]) * np.poly1d(extra, r=True)
        polynomial = characteristic_polynomial(endemic.eigenvalues)
        assert polynomial == pytest.approx((cattle * humans).coefficients, **CLOSE)


def test_the_critical_birth_rate_of_the_herd():
    for scenario, v in draws("bovine-tb/morocco", count=2):
        expected = (sqrt(v.alpha_B * (v.alpha_B + 4 * v.beta_B)) - v.alpha_B) / 2
        assert critical.threshold(System(scenario), "b_B").value == pytest.approx(expected, **CLOSE)


def test_the_settled_fractions_of_a_herd_that_grows_or_shrinks():
    for scenario, v in draws("bovine-tb/fertility_loss", spread=0.3):
        a, b, system = v.alpha_B, v.b_B, System(scenario)
        assert (
            pytest.approx(a * v.beta_B / (v.mu_B * (a + v.mu_B)), **CLOSE) == thresholds(system).R0
        )
        terms = [(b * v.q) ** 2, a * v.beta_B - b * v.q * (a + 2 * b), b * (a + b) - a * v.beta_B]
        x = np.roots(terms).max()
        births = b * (1 - v.q * x)
        state = equilibria(system.fractional).points[-1].state
        assert state[2] / state[:3].sum() == pytest.approx(x * a / (a + births), **CLOSE)
        assert system.fractional.named_growth_rates(state) == pytest.approx(
            {"cow": births - v.mu_B, "human": v.b_H - v.mu_H}, **CLOSE
        )


def test_the_influenza_models_characteristic_polynomials():
    for scenario, v in draws("h1n1/endemic_fast_turnover", spread=0.2):
        h, D = v.mu + v.gamma + v.kappa, (v.mu + v.nu) * (v.mu + v.tau) + v.mu * v.v
        Rc = v.mu * (v.mu + v.tau) / D * v.beta / (h + v.alpha)
        force, s = v.beta * v.mu / h * (1 - 1 / Rc), 2 * v.mu + v.tau + v.nu + v.v
        free = np.polymul([1, -(h + v.alpha) * (Rc - 1)], [1, s, D])
        endemic = [1, s + force, D + (h + v.mu + v.tau) * force, (v.mu + v.tau) * h * force]
        for point, cubic in zip(equilibria(System(scenario)).points, (free, endemic), strict=True):
            expected = np.polymul([1, v.mu + v.gamma], cubic)
            assert characteristic_polynomial(point.eigenvalues) == pytest.approx(expected, **CLOSE)


@pytest.mark.parametrize(("gamma", "kind"), [(2, "focus"), (1e-6, "node")])
def test_the_influenza_point_is_a_focus_above_a_critical_recovery_rate(gamma, kind):
    system = System(load("h1n1/wave_2009", set={"gamma": gamma}))
    point = equilibria(system).points[-1]
    force = 2.7 * point.state[1] / point.state.sum()
    assert (gamma > (force - 0.0003) ** 2 / (4 * force)) == (kind == "focus")
    assert point.kind == kind


def test_the_vaccine_models_disease_free_eigenvalues():
    for scenario, v in draws("tb-vaccine/prophylaxis"):
        k1, k2, kb, D, S0, R0 = (
            claimed(scenario, name) for name in ["k1", "k2", "kb", "D", "S0", "R0"]
        )
        infected = [
            1,
            k1 + k2 + kb,
            D + k1 * (k2 + kb) - v.p * v.theta * v.beta * S0,
            k1 * D * (1 - R0),
        ]
        others = np.poly([-v.mu, -v.mu, -(v.mu + v.gamma + v.nu), -(v.mu + v.rho)])
        polynomial = characteristic_polynomial(equilibria(System(scenario)).points[0].eigenvalues)
        assert polynomial == pytest.approx(np.polymul(infected, others), **CLOSE)


@pytest.mark.parametrize("reading", ["", "_printed"])
@pytest.mark.parametrize("branch", ["resistant", "coexistence"])
def test_the_two_strain_folds(branch, reading):
    ((scenario, v),) = draws(f"mdr-tb/bistable_{branch}{reading}", count=1, spread=0.05)
    dS, dR = v.mu + v.alpha + v.xi, v.mu + v.alpha + v.delta
    if branch == "resistant":
        b, d, k = v.beta_R, dR, v.q * (v.beta_S / v.beta_R if reading else 1)
    else:
        g = dR * (1 - v.beta_R / dR * dS / v.beta_S) / ((1 - v.p) * v.xi)
        b = v.beta_S if reading else (g * v.beta_S + v.beta_R) / (1 + g)
        d, k = b * dS / v.beta_S, v.q
    infection = "resistant" if branch == "resistant" else "sensitive"
    nu_elim = (sqrt((1 - k) * d) - sqrt(d - v.mu - k * b)) ** 2 / k
    found = critical.elimination(System(scenario), "nu", infection)
    assert (found.value, found.safe_side) == (pytest.approx(nu_elim, **CLOSE), "above")

    tables = scenario.to_dict()
    del tables["claims"]
    tables["parameters"]["both"] = 1
    for name in ("infection", "breakthrough", "resistant_infection", "resistant_breakthrough"):
        tables["transitions"][name]["hazard"] += "*both"
    m, K = v.mu + k * v.nu, k * (1 - k) * d * v.nu
    R_crit = 1 - (sqrt(K) - m) ** 2 / (k * d * (v.mu + v.nu))
    found = critical.elimination(System(scenario.rebuilt(tables)), "both", infection)
    assert pytest.approx(R_crit, **CLOSE) == found.R


def G(name):
    return f"({name} - {name}_star - {name}_star*log({name}/{name}_star))"


def along_path(scenario, function, region=None):
    """Check a function, and return its derivative along the path beside the counts there."""
    result = analyze(scenario, lyapunov=function, region=region)
    assert (result.lyapunov["rising"], result.lyapunov["below"]) == (0, 0)
    assert result.lyapunov["samples"] > 1000
    rest = np.array(list(result.attractor["state"].values()))
    return result.lyapunov["path"].derivative.to_numpy()[:40], result._path.states[:40].T, rest


def test_the_influenza_lyapunov_functions():
    ((scenario, v),) = draws("h1n1/endemic_fast_turnover", count=1, spread=0.2)
    squares = "((S - S_star)^2 + (tau/v)*(T - T_star)^2)/N^2"
    found, counts, rest = along_path(scenario, f"{squares}/(2*h/beta) + {G('I')}/N")
    (X, _, _, _, Z), i = (counts - rest[:, None]) / rest.sum(), counts[1] / rest.sum()
    loss = (v.mu + v.nu + v.beta * i) * X**2 + (
        (v.v * X - v.tau * Z) ** 2 + v.mu * v.tau * Z**2
    ) / v.v
    assert found == pytest.approx(-loss * v.beta / (v.mu + v.gamma + v.kappa), **CLOSE)

    base = load("h1n1/wave_2009", set={"alpha": 0, "mu": 0.1})
    found, (S, _, _), rest = along_path(base, f"beta*({G('S')} + {G('I')})/N")
    assert found == pytest.approx(-0.1 * 2.7 * (S - rest[0]) ** 2 / (S * rest[0]), **CLOSE)

    found, (S, I, _), _ = along_path(base.replace(set={"beta": 1.5}), "lambda")
    assert found == pytest.approx((1.5 * S / 1e5 - 2.1) * 1.5 * I / 1e5, **CLOSE)


def test_the_vaccine_models_lyapunov_functions():
    a2, a5 = "k1*q*lam/(theta*A)", "k1*k2/(theta*A)"
    ((scenario, _),) = draws("tb-vaccine/prophylaxis", count=1, spread=0.1)
    found, counts, _ = along_path(scenario, f"L1 + {a2}*L2 + {a5}*B", "S <= S_free and N <= K")
    rate, R0, S0 = (claimed(scenario, text) for text in ("k1*c1", "R0", "S0"))
    assert found == pytest.approx(rate * (R0 * counts[0] / S0 - 1) * counts[5], **CLOSE)
    volterra = f"{G('S')} + {G('L1')} + {a2}*{G('L2')} + {a5}*{G('B')}"
    assert along_path("tb-vaccine/simplified_endemic", volterra)[0].max() < 0


def test_the_herds_lyapunov_functions():
    volterra = f"{G('S_B')} + {G('L_B')} + (1 + b_B/alpha_B)*{G('I_B')}"
    assert along_path("bovine-tb/endemic", volterra)[0].max() < 0

    scenario = loaded("bovine-tb/fade_out")
    v, k = SimpleNamespace(**scenario.parameters), 0.05
    a, b, R0 = v.alpha_B, v.b_B, claimed(scenario, "R0")

    def U(c):
        cattle = "((alpha_B + b_B + 1)*(L_B + I_B) + (beta_B + b_B/alpha_B)*I_B)/N_B"
        return f"{cattle} + ({k}/beta_H*(N_H - S_H) + {c}*(I_H + R_H))/N_H"

    c = 0.5 * k * v.b_H / (v.alpha_H * v.beta_H)
    found, counts, _ = along_path(scenario, U(c))
    s_B, _, i_B, s_H, _, i_H, r_H = counts / 1e4
    x_B, x_H = 1 - s_B, 1 - s_H
    expected = (
        b * (a + b) * (R0 - 1) * x_B - (a + b + 1) * v.beta_B * x_B * i_B - k * x_H * i_B
        + (k + v.beta_B - v.beta_B / R0) * i_B + (c * v.alpha_H - k * v.b_H / v.beta_H) * x_H
        - c * (v.alpha_H + v.b_H) * i_H
        - (k * v.gamma_H / v.beta_H + c * (v.alpha_H + v.gamma_H + v.b_H)) * r_H
    )  # fmt: skip
    assert found == pytest.approx(expected, **CLOSE)
    # The printed bound on c lacks a factor b_H, and so admits this function.
    assert analyze(scenario, lyapunov=U(0.2)).lyapunov["rising"] > 0


def test_the_influenza_troughs():
    for name, start, depth in (("wave_2009", 2002, -224.5), ("figure_3_5", 640, -392.7)):
        notes = analyze(f"h1n1/{name}", until=1.2 * start).notes
        size = log(sum(loaded(f"h1n1/{name}").initial.values()), 10)
        (exponent,) = (
            note.split(" and ")[0].rpartition("e")[2] for note in notes if "dips" in note
        )
        assert int(exponent) == pytest.approx(depth + size, abs=1)
