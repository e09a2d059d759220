"""The default method's bounds never cut off a vector below U, and CPLEX does the branching."""

import numpy as np
import pytest
from any_link import FOR_EACH_USER, MIXED, any_link
from reference import draw
from support import arguments

import gobmd_cplex as gobmd
from gobmd_cplex.detectors.loop import Kept
from gobmd_cplex.detectors.milp.cplex.callback import Callback
from gobmd_cplex.detectors.milp.tuned.pruning import Pruner, new_memory
from gobmd_cplex.kernels.real_form import real_form
from gobmd_cplex.kernels.relaxation.incumbent import new_incumbent
from gobmd_cplex.problem.link import Link
from gobmd_cplex.problem.parsing import parse_problem


def enumerated(link, rng, has_priors):
    """The problem, with the levels and the log f of every vector."""
    keywords = link.keywords
    parsed = Link.parse(keywords["modulation"], False, keywords["quantizer"])
    problem = real_form(parse_problem(*link.given, link.noise_var, parsed))[0]
    levels = problem.link.alphabets.levels_of("x", link.vectors())
    if not has_priors:
        return problem, levels, link.every_log_f
    entries, partners = problem.table.entries, problem.table.partners
    costs = rng.exponential(size=(len(entries), entries.shape[1] - 1))
    costs[~problem.table.is_first] = costs[partners[~problem.table.is_first]]
    total = np.exp(link.every_log_f)
    for j in range(len(entries)):  # paired variables each have half of their cost
        is_at = (levels[:, [j]] == entries["level"][j]) & (
            levels[:, [partners[j]]] == entries["other"][j]
        )
        total += costs[j, entries["number"][j, is_at.argmax(axis=1)]]
    return problem.with_costs(costs), levels, np.log(total)


@pytest.mark.parametrize("has_priors", [False, True])
@pytest.mark.parametrize("name", ["16-QAM", "8-PSK", "with 0", "an uneven grid", FOR_EACH_USER])
def test_no_vector_below_u_is_cut_off_anywhere_in_a_tree(name, has_priors):
    """U is that of the fifth best vector, so four must reach the leaves of any tree."""
    closed = tightened = 0
    for seed, (snr_db, bits) in enumerate([(0, 1), (8, 2), (12, MIXED), (20, 1), (5, np.inf)]):
        rng, link = (
            np.random.default_rng(seed),
            any_link(2 * seed, name, snr_db, bits, vectors=5000),
        )
        problem, levels, log_f = enumerated(link, rng, has_priors)
        log_u, kept = np.sort(log_f)[4], Kept(new_memory(problem))
        pruner = Pruner(problem, kept, new_incumbent(*problem.rows.A_T.T.shape, log_u), False)
        root = np.array(problem.box[:2])
        assert pruner.shrink_root(root.copy(), lambda: True) <= log_f.min() + 1e-9
        waiting = [root]
        while waiting:
            box = waiting.pop(rng.integers(len(waiting)))
            is_inside = ((box[0] <= levels) & (levels <= box[1])).all(axis=1)
            if pruner.closes(box):
                assert not (log_f[is_inside] < log_u - 1e-7).any()
                closed += 1
            elif is_inside.sum() > 1:
                j = rng.choice(np.flatnonzero(np.ptp(levels[is_inside], axis=0)))
                own = np.unique(levels[is_inside, j])
                below, above, split = box.copy(), box.copy(), rng.integers(1, len(own))
                below[1, j], above[0, j] = own[split - 1], own[split]
                waiting += [below, above]
            tightened += kept.memory.quadratic.state["is_tightened"][0]
    assert closed > 20
    assert tightened > 20


@pytest.mark.parametrize(
    ("users", "snr_db", "bits", "modulation"),
    [(16, 0, 1, "qpsk"), (10, 10, 2, "16qam"), (12, 8, 2, "8psk"), (7, 12, 1, "16qam")],
)
def test_the_answer_of_a_tree_is_the_certified_one(users, snr_db, bits, modulation):
    adc = gobmd.Quantizer.uniform(bits, np.sqrt(users * (5 if "qam" in modulation else 0.5)))
    link, nodes = {"modulation": modulation, "quantizer": adc}, 0
    for seed in range(4):
        H, r, noise_var, _ = gobmd.random_problem(3 * users, users, snr_db, seed, **link)
        found = gobmd.detect(H, r, noise_var=noise_var, **link)
        proof = gobmd.detect(H, r, noise_var=noise_var, method=gobmd.Native(True), **link)
        assert found.status == "optimal"
        assert gobmd.verify(H, r, found.x, proof.certificate, noise_var=noise_var, **link)
        nodes += found.nodes
    assert nodes > 10


def test_the_callback_sees_each_node_once_and_never_a_branch(monkeypatch):
    seen, invoke = [], Callback.invoke

    def noting(self, context):
        seen.append("node" if context.in_relaxation() else context.in_candidate())
        invoke(self, context)

    given, keywords = arguments(draw(0, 48, 16, 0))
    gobmd.detect(*given, **keywords)  # the first call solves other models too
    monkeypatch.setattr(Callback, "invoke", noting)
    found = gobmd.detect(*given, **keywords)
    assert set(seen) == {"node", True}
    assert 5 < seen.count("node") <= found.nodes + 1
