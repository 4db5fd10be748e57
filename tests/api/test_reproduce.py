"""``reproduce`` against values that were recomputed apart from this code."""

import re
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pytest
from support.digits import assert_digits

from epicross import critical_value, fit, load, reproduce, sensitivity
from epicross._figures.reproduce import draw
from epicross._reproduction.matching import judged
from epicross.ode.attractors import reached
from epicross.ode.integrate import integrate
from epicross.ode.system import System
from epicross.scenarios import printed

# By family and place, the values in their printed order.
RECOMPUTED = """
prison | Pc, mu = 0.01 | 0.2231189 2.857333
prison | Pc, mu = 0.05 | 0.2488875 3.183399
prison | Pc, mu = 0.1 | 0.2801680 3.607556
prison | Pc, mu = 0.15 | 0.3107264 4.045816
prison | Pc, mu = 0.2 | 0.3407215 4.495964
prison | Pc, mu = 0.25 | 0.3702406 4.956749
prison | Pc, mu = 0.3 | 0.3993395 5.427351
prison | Pc, mu = 0.4 | 0.4564273 6.395759
prison | Pstar | 0.3425811 6.112496
prison | P7 at (0.32, 8) | 0.199628 0.706112 0.053568 0.002886 0.025507 0.000551 0.011750
prison | P7 lumped by HIV status | 0.377761 0.302131 0.189837 0.959307 0.028393 0.012300
prison | P7 of the women's prison | 0.386566 0.361399 0.019925 0.061190 0.116591 0.007935 0.046394
prison | Its characteristic polynomial | 2.907799 3.139032 1.591656 0.388861 0.040339 0.000913
prison | Open prison, per cent | 12.128119 68.099357 5.198424 3.658215 10.421893 0.072963 0.421029
prison | Open prison, fit | 0.0026815 0.106869
prison | Variance, P1 at (0.4, 2) | 0.0112117772 0.000697359
bovine-tb | Table 2 | -1.140476 1 0.1404762 0 0 0 0 0
bovine-tb | Table 11, 2011 | 9.496904e-4 8.403625e-4
bovine-tb | Table 11, 2015 | 6.022451e-3 5.433579e-3
bovine-tb | Table 11, 2016 | 5.893939e-3 5.319570e-3
bovine-tb | Table 12, 2011 | 0.664668e-5 2.993448e-5 0.350215e-5
bovine-tb | Table 12, 2012 | 1.768165e-5 4.442802e-5 0.827857e-5
bovine-tb | Table 12, 2013 | 2.813616e-5 5.113556e-5 0.588675e-5
bovine-tb | Table 12, 2014 | 4.040014e-5 5.668026e-5 0.0793311e-5
bovine-tb | Table 12, 2015 | 4.982855e-5 5.971451e-5 0.393991e-5
bovine-tb | Table 12, 2016 | 5.261629e-5 5.835912e-5 0.680058e-5
bovine-tb | Table 12, 2017 | 0.430670e-5 6.245849e-5 1.057826e-5
tb-vaccine | Population, 1980-2010 | 4637845 1048046
tb-vaccine | Population, 1980-2007 | 4608529 738565
tb-vaccine | Table 6.4, fit 1 as printed | 4909.487
tb-vaccine | Table 6.4, fit 2 as printed | 4748.147
tb-vaccine | Table 6.4, fit 3 as printed | 4924.220
tb-vaccine | Table 6.4, fit 4 as printed | 4869.989
tb-vaccine | Table 6.4, fit 5 as printed | 5474.306
tb-vaccine | Table 6.4, fit 1 refitted | 3.251e-7 0.0159 2.304 4771.358
tb-vaccine | Table 6.4, fit 2 refitted | 3.737e-7 0.0448 2.259 4640.935
tb-vaccine | Table 6.4, fit 3 refitted | 3.585e-7 0.0554 1.957 4908.090
tb-vaccine | Table 6.4, fit 4 refitted | 2.613e-7 0.0333 1.777 4861.163
tb-vaccine | Table 6.4, fit 5 refitted | 3.293e-7 0.0134 2.358 4763.325
tb-vaccine | Table 6.5, gamma = 1/5 | 0.5698955
tb-vaccine | Table 6.5, gamma = 1/10 | 0.3027152
tb-vaccine | Table 6.5, gamma = 1/35 | 0.1118722
tb-vaccine | Table 6.5, gamma = 1/75 | 0.07115901
tb-vaccine | Table 6.5, gamma = 0 | 0.03553498
tb-vaccine | nu_gene = 0.015 | 1.4284702
tb-vaccine | nu_gene = 0.05 | 0.7058413
tb-vaccine | omega = 200 | 1.994209262
tb-vaccine | nu_gene = 0 from 1981 | 73565.04
tb-vaccine | nu_gene = 0.015 from 1981 | 58525.34
tb-vaccine | nu_gene = 0.05 from 1981 | 40414.00
tb-vaccine | nu_gene = 0.015 from 2007 | 59806.43
tb-vaccine | nu_gene = 0.05 from 2007 | 28222.62 22.2175
h1n1 | Figure 3.3 | 0.002324475 2.018827 1.324541e-3
h1n1 | Figure 3.4 | 0.002623688
h1n1 | Figure 3.5 | 15.49960 5.832556 1.449767e-3 4.374417 1.349812e-3
h1n1 | Figure 3.6 | 2.499857 4.499571e-4 0.9374464
h1n1 | Figure 3.7 | 4.374563 1.007197 9.377971e-6
h1n1 | Figure 3.8 | 2.916472 0.6714871
h1n1 | Figure 3.9 | 0.5698540
h1n1 | Figure 3.10 | 0.9980331
"""
CENTURIES = {
    0.01: "0.105743 0.763493 0.066918 0.003385 0.037977 0.000869 0.021615",
    0.05: "0.276379 0.608161 0.049625 0.010435 0.034863 0.002433 0.018104",
    0.1: "0.470053 0.431661 0.032447 0.020525 0.027884 0.004357 0.013074",
    0.15: "0.640570 0.279535 0.019521 0.028717 0.018225 0.005653 0.007779",
    0.2: "0.785284 0.156840 0.010266 0.030055 0.008658 0.005528 0.003369",
    0.25: "0.899897 0.066937 0.004146 0.022028 0.002369 0.003781 0.000842",
    0.3: "0.970464 0.016931 0.001005 0.009707 0.000251 0.001559 0.000083",
    0.4: "0.999325 0.000180 0.000010 0.000423 0.000000 0.000062 0.000000",
}
# The only places at which a source does not reproduce.
DIFFERING = {
    "prison": "100 years.*|Open prison, (fit|equilibrium)|Variance.*|Order.*",
    "bovine-tb": "Table 12.*",
    "tb-vaccine": "Population.*|Table 6.4.*",
    "mdr-tb": "Figure 3, equations as printed|Text.*",
    "h1n1": "",
}


@cache
def reproduction(family):
    return reproduce(family)


def computed(family, where):
    values = reproduction(family).values
    return values["computed"][values["where"] == where].tolist()


@pytest.mark.parametrize("family", printed.families())
def test_every_value_is_recomputed_to_the_digits_known(family):
    for name, where, figures in (line.split(" | ") for line in RECOMPUTED.strip().splitlines()):
        if name == family:
            assert_digits(computed(family, where), figures)
    values = reproduction(family).values
    differing = values[values["match"] == "no"]
    assert all(re.fullmatch(DIFFERING[family], where) for where in differing["where"])
    assert all(differing["reason"])
    assert set(values["reason"]) >= set(printed.family(family).reasons.values())
    assert f"{len(differing)} do not reproduce" in " ".join(str(reproduction(family)).split())


def test_the_prison_after_a_century_at_the_exact_corner():
    for mu, figures in CENTURIES.items():
        beta, lam = computed("prison", f"Pc, mu = {mu}")
        scenario = load("prison/carandiru", set={"mu": mu, "beta": beta, "lam": lam})
        assert_digits(integrate(scenario, [100]).states / 5000, figures)
        # The printed corner has only six digits.
        assert_digits(computed("prison", f"100 years at Pc, mu = {mu}"), figures, slack=5e-6)
    assert computed("prison", "Pc meets Pl") == pytest.approx([0.298434], abs=1e-6)


@pytest.mark.parametrize(
    ("point", "orders", "variances"),
    [
        ("P1 at (0.4, 2)", "beta omega mu alpha, beta mu alpha omega", "0.0112117772 0.000697359"),
        ("P4 at (0.1, 4)", "mu lam sigma rho, sigma rho mu lam", "0.0141863504 0.000350572"),
        (
            "P3 at (0.4, 6)",
            "beta omega mu alpha, lam alpha mu theta, alpha beta mu lam",
            "0.0114931215 0.000390889 0.00119096",
        ),
        (
            "P7 at (0.32, 8)",
            "beta xi sigma lam, beta xi sigma rho" + ", beta xi mu sigma" * 4,
            "0.166435 0.00168664 0.000648929 0.0345364 1.72440e-5 0.00724125",
        ),
    ],
)
def test_the_corrected_sensitivities_of_the_prison(point, orders, variances):
    values = dict(zip(("beta", "lam"), re.findall(r"[\d.]+", point[2:]), strict=True))
    table = sensitivity("prison/base_coexistence", set=values).uncertainty[1:]
    assert_digits((table["sd"][table["value"] > 0] / 5000) ** 2, variances)
    assert ", ".join(computed("prison", f"Order, {point}")) == orders


def test_the_transposed_jacobian_gives_the_printed_variances():
    scenario = load("prison/hiv_only", scale=1 / 5000)
    system, state = System(scenario), reached(scenario).state
    jacobian = system.jacobian(state)
    reduced = jacobian[1:, 1:] - jacobian[1:, :1]
    doubled = [system.varied(name, 2 * value) for name, value in scenario.parameters.items()]
    shifts = np.linalg.solve(reduced.T, system.change(state, doubled)[:, 1:].T)
    assert_digits(np.sum((0.2 * shifts[[2, 4]]) ** 2, axis=1), "0.009432453747 0.002150692714")


def test_two_exchanged_rates_nearly_give_table_12():
    size = 11069861
    values = {"delta_H": 0.5, "gamma_H": 0.609, "S_H": 0.99991 * size, "R_H": 0}
    scenario = load("bovine-tb/rio_grande_do_sul", set=values | {"L_H": 9e-5 * size - 767})
    observe = {"s_H": "S_H/N_H", "i_H": "I_H/N_H", "r_H": "R_H/N_H"}
    points = fit(scenario, "bovine-tb/rio_grande_do_sul", observe=observe, origin=2010).points
    errors = points[points["time"] > 1].sort_values("time", kind="stable")["error"].abs()
    assert_digits(
        errors * 1e5,
        "2.461658 4.010037 0.276751 3.471729 4.745927 0.0737604 4.654179 5.389501 0.359661 "
        "5.548449 5.772509 0.755570 5.777281 5.698234 0.975497 0.0359636 6.151844 1.300600",
        slack=5e-6,
    )
    table = reproduction("bovine-tb").values.query("where.str.startswith('Table 12')")
    assert np.abs(errors.to_numpy() - table["printed"][3:].astype(float)).max() < 4.2e-7


@pytest.mark.parametrize(
    ("name", "parameter", "figure"),
    [
        ("bovine-tb/morocco", "beta_B", "0.205928"),
        ("bovine-tb/morocco", "b_B", "0.2087595"),
        ("bovine-tb/morocco_open", "beta_B", "0.2674859"),
        ("tb-vaccine/brazil_fit", "eps", "1.278345"),
        ("tb-vaccine/brazil_fit", "sigma", "7.733778"),
    ],
)
def test_critical_values_that_the_sources_do_not_print(name, parameter, figure):
    assert_digits(critical_value(name, parameter).value, figure)


@pytest.mark.parametrize(
    ("text", "value", "match"),
    [
        ("0.56989", 0.5698955, "yes"),
        ("0.56990", 0.5698955, "yes"),
        ("0.56988", 0.5698955, "nearly"),
        ("0.56991", 0.5698955, "nearly"),
        ("-1.14", -1.149, "yes"),
        ("-1.14", -1.134, "no"),
        ("1.3e-3", 0.00141, "no"),
        ("2", 3, "no"),
        ("0.000", 0.0027, "no"),
        ("1.5", np.nan, "no"),
        ("<25", 22.2, "yes"),
        ("<25", 25.0, "no"),
        ("endemic", "cycle", "no"),
    ],
)
def test_matching(text, value, match):
    assert judged(text, value)[0] == match


def coarse(drawing):
    """Return the drawing with four points along each swept range."""
    if drawing.kind not in ("map", "diagram"):
        return drawing
    vary = {name: re.sub(r"\d+$", "4", text) for name, text in drawing.options["vary"].items()}
    return drawing.model_copy(update={"options": drawing.options | {"vary": vary}})


def test_every_figure_draws_something_on_labelled_axes():
    families = {name: printed.family(name) for name in printed.families()}
    quick = {
        name: family.model_copy(update={"figures": list(map(coarse, family.figures))})
        for name, family in families.items()
    }
    for axes in draw(quick, None):
        assert axes.has_data()
        assert axes.get_title()
        assert axes.get_xlabel()
    plt.close("all")


def test_the_command(cli, tmp_path):
    answer = cli("reproduce", "h1n1", "--json", "--plot", tmp_path / "h1n1.svg").json
    assert [answer["families"]["h1n1"][match] for match in ("yes", "nearly", "no")] == [13, 6, 0]
    assert answer["values"][1]["printed"] == "2.0169"
    assert "8.74" in answer["values"][1]["reason"]
    assert (tmp_path / "h1n1.svg").stat().st_size
    refusal = cli("reproduce", "bovine")
    assert refusal.status == 2
    assert "Did you mean 'bovine-tb'" in refusal.err
