"""Constraints, files and the edition's limit, where the MILP's columns stand for any points."""

import cplex
import numpy as np
import pytest
from any_link import FOR_EACH_USER, any_link
from support import assert_optimal, is_community

import gobmd_cplex as gobmd
from gobmd_cplex import Gobmd

OWN_POINTS = ["scattered", "on a line", "8-PSK", "8-PSK in single precision", "an uneven grid"]
RULES = {
    "linear": (
        lambda m, x: m.add(x[0] - 2 * x[1] >= 0.1),
        lambda x: (x[:, 0] - 2 * x[:, 1]).real >= 0.1,
    ),
    "equal": (lambda m, x: m.add(x[0] == x[1]), lambda x: abs((x[:, 0] - x[:, 1]).real) < 1e-12),
    "product": (
        lambda m, x: m.add(x[0] * x[1] <= 0.3),
        lambda x: x[:, 0].real * x[:, 1].real <= 0.3,
    ),
}


def assert_constrained(link, method, allows):
    is_allowed = allows(link.vectors())
    if not is_allowed.any():
        with pytest.raises(gobmd.InfeasibleError):
            gobmd.detect(*link.given, method=method, **link.keywords)
        return
    found = gobmd.detect(*link.given, method=method, **link.keywords)
    assert allows(found.x[np.newaxis]).all()
    assert_optimal(link, found, link.every_log_f[is_allowed].min())


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("name", OWN_POINTS)
def test_constraints_see_the_parts_of_the_points(name, rule):
    constraints, allows = RULES[rule]
    for seed, tuned in enumerate((True, False)):
        link = any_link(seed, name, 5 + 20 * seed, vectors=100)
        assert_constrained(link, Gobmd(tuned=tuned, constraints=constraints), allows)


@pytest.mark.parametrize(("name", "scale"), [("16-QAM", 1e3), ("rounded 16-QAM", 10**0.5)])
def test_square_qam_has_odd_integers_at_any_scale_and_with_any_labels(name, scale):
    def allows(x):
        return (scale * (x[:, 0].real + x[:, 1].imag)).round() == 4

    for seed in (0, 1):
        method = Gobmd(constraints=lambda model, x: model.add(x[0] + x[3] == 4))
        assert_constrained(any_link(seed, name, 10), method, allows)


def test_a_real_user_among_complex_ones_has_the_imaginary_part_zero():
    H, r, noise_var, _ = gobmd.random_problem(8, 2, 10, 0, modulation=["bpsk", "32qam"])
    model = {"noise_var": noise_var, "modulation": ["bpsk", "32qam"]}
    method = Gobmd(constraints=lambda m, x: m.add([x[2] == 0, x[3] == 5, x[0] + x[1] == -4]))
    assert gobmd.detect(H, r, method=method, **model).x.tolist() == [-1, -3 + 5j]
    with pytest.raises(gobmd.InfeasibleError):
        gobmd.detect(H, r, method=Gobmd(constraints=lambda m, x: m.add(x[2] == 1)), **model)


@pytest.mark.parametrize("name", ["8-PSK", "an uneven grid", FOR_EACH_USER])
def test_an_exported_model_has_the_same_optimum(name, tmp_path):
    link, path = any_link(1, name, 0, "mixed", vectors=100), tmp_path / "model.lp"
    gobmd.detect(*link.given, method=Gobmd(export=path), **link.keywords)
    with cplex.Cplex() as model:
        model.set_results_stream(None)
        model.read(str(path))
        model.parameters.mip.tolerances.mipgap.set(0)
        model.solve()
        least = model.solution.get_objective_value()
        if name == "8-PSK":
            chosen = [
                model.solution.get_values([f"gobmd_z_{user}_{k}" for k in range(8)])
                for user in (0, 1)
            ]
            x = link.points[0][np.argmax(chosen, axis=1)]
            assert link.log_f(x) == pytest.approx(link.least_log_f())
    assert least == pytest.approx(np.exp(link.least_log_f()), rel=1e-5)


def test_the_limit_of_the_community_edition_counts_every_column():
    """8-PSK has six steps and eight points, so 50 users and 150 antennas make 1,000 variables."""
    if not is_community():
        pytest.skip("this edition has no limit")
    H, r, noise_var, _ = gobmd.random_problem(151, 50, 0, 0, modulation="8psk")
    model = {"noise_var": noise_var, "modulation": "8psk", "node_limit": 0, "method": "gobmd-paper"}
    assert gobmd.detect(H[1:], r[1:], time_limit=0.2, **model).status.endswith("limit")
    with pytest.raises(gobmd.LicenseError, match="1002 variables"):
        gobmd.detect(H, r, time_limit=0, **model)
