"""Problems that share a CPLEX model get what each gets from a model of its own."""

import numpy as np
import pytest
from reference import draw
from support import output_of, solve

import gobmd_cplex as gobmd
from gobmd_cplex.detectors.milp.cplex import runtime
from gobmd_cplex.detectors.milp.model import Milp

OWN_MODEL = gobmd.Gobmd(parameters={"threads": 1})  # the default value, but not the default method
# All have N = 64 and K = 24, so they share one model although their links differ.
CASES = [draw(seed, 32, 12, seed % 3 * 4) for seed in range(8)]
CASES += [draw(seed, 32, 12, 12, modulation="16qam", bits=2) for seed in range(2)]


def summary(found):
    return found.x.tolist(), found.status, found.nodes, found.cuts


@pytest.fixture(scope="module")
def alone():
    found = [summary(solve(case, OWN_MODEL)) for case in CASES]
    assert sum(nodes > 0 for _, _, nodes, _ in found) >= 6
    return found


def test_in_any_order_and_with_one_model(alone, monkeypatch):
    made, new_model = [], runtime.new_model
    monkeypatch.setattr(runtime, "new_model", lambda: made.append(1) or new_model())
    for k in np.random.default_rng(0).integers(len(CASES), size=25):
        assert summary(solve(CASES[k])) == alone[k]
    assert len(made) <= 2  # one may be for the tiny problem that loads CPLEX
    H, r, noise_var = ([getattr(c, name) for c in CASES[:8]] for name in ("H", "r", "noise_var"))
    batch = gobmd.detect_batch(H, r, noise_var=noise_var)
    assert [summary(batch[k]) for k in range(8)] == alone[:8]


def fail_in_the_callback(case):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Milp, "separate", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            solve(case)


@pytest.mark.parametrize(
    "disturb",
    [
        lambda case: solve(case, node_limit=1),
        lambda case: solve(case, time_limit=0.003),
        fail_in_the_callback,
        lambda case: solve(case, gobmd.Gobmd(constraints=lambda m, x: m.add(x[0] == x[1]))),
        lambda case: solve(case, gobmd.Gobmd(parameters={"mip.limits.solutions": 1})),
        lambda case: gobmd.llr(case.H, case.r, noise_var=case.noise_var, clip=0.5),
    ],
    ids=["node limit", "time limit", "error", "constraint", "parameter", "llr"],
)
def test_nothing_is_left_over(alone, disturb):
    hardest = max(range(8), key=lambda k: alone[k][2])
    for k in (hardest, 0, 9):
        disturb(CASES[hardest])
        assert summary(solve(CASES[k])) == alone[k]


def test_a_fork_makes_a_model_of_its_own():
    code = """
        import multiprocessing, gobmd_cplex as gobmd
        def nodes(seed):
            H, r, noise_var, _ = gobmd.random_problem(32, 12, 0, seed)
            return gobmd.detect(H, r, noise_var=noise_var).nodes
        before = list(map(nodes, range(6)))
        with multiprocessing.get_context("fork").Pool(2) as pool:
            in_forks = pool.map(nodes, range(6))
        print(sum(before) > 0, in_forks == before == list(map(nodes, range(6))))
    """
    assert output_of(code) == "True True\n"
