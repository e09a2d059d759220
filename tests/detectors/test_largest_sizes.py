"""What lies within the stated limits is answered, or is refused at once for lack of memory."""

import itertools

import numpy as np
import pytest
from scipy.special import log_ndtr
from support import output_of

import gobmd_cplex as gobmd
from gobmd_cplex.detectors import loop


def test_a_search_whose_stack_is_full_halves_its_boxes(monkeypatch):
    monkeypatch.setattr("gobmd_cplex.detectors.native.search.FREE_DEPTH", 0)
    monkeypatch.setattr(loop, "_idle", {})
    rng = np.random.default_rng(0)
    square = gobmd.modulate(list(itertools.product((0, 1), repeat=6)), 64)
    for seed in range(30):
        points = square if seed % 3 == 0 else rng.normal(size=(20 + seed, 2)) @ [1, 1j]
        model = {"modulation": gobmd.Constellation(points)}
        H, r, noise_var, _ = gobmd.random_problem(6, 2, seed % 4 * 5, seed, **model)
        y = np.array(list(itertools.product(points, repeat=2))) @ H.T / np.sqrt(noise_var / 2)
        least = -(log_ndtr(r.real * y.real) + log_ndtr(r.imag * y.imag)).sum(axis=1).max()
        method = gobmd.Native(certificate=seed % 2)
        found = gobmd.detect(H, r, noise_var=noise_var, method=method, **model)
        assert (found.status, found.objective) == ("optimal", pytest.approx(least, rel=1e-6))
        if seed % 2:
            assert gobmd.verify(H, r, found.x, found.certificate, noise_var=noise_var, **model)


@pytest.mark.parametrize("quantizer", [None, gobmd.Quantizer.ideal()])
def test_a_time_limit_ends_a_large_node_with_a_valid_bound(quantizer):
    H, r, noise_var, sent = gobmd.random_problem(2048, 96, 10, 1, quantizer=quantizer)
    model = {"noise_var": noise_var, "quantizer": quantizer}
    cut = gobmd.detect(H, r, **model, method="native", time_limit=0)
    whole = gobmd.detect(H, r, **model, method="native")
    assert (cut.status, whole.status, whole.x.tolist()) == ("time_limit", "optimal", sent.tolist())
    assert cut.lower_bound <= whole.objective < cut.objective


CAPPED = """
import resource
resource.setrlimit(resource.RLIMIT_AS, (6_000_000 * 1024,) * 2)
import numpy as np, gobmd_cplex as gobmd

def refusal(function, *arguments, **keywords):
    try:
        function(*arguments, **keywords)
    except gobmd.InputError as error:
        assert isinstance(error, MemoryError)
        return str(error)
"""


def test_what_does_not_fit_in_memory_is_refused():
    code = """
H, r = np.ones((4, 2)), np.broadcast_to(np.ones(4), (10**10, 4))
assert "10,000,000,000 problems" in refusal(gobmd.detect_batch, H, r, noise_var=1)
assert "10,000,000,000 problems" in refusal(gobmd.llr, H, r, noise_var=1)
assert "Split the" in refusal(gobmd.audit, H, r, r[:, :2], noise_var=1)
assert "32768 antennas" in refusal(gobmd.ml_error_rate, 32768, 512, 10, time_limit=1)
study = dict(antennas=32768, users=8, snr_db=0, methods="zf", trials=1, pilots=2048)
assert "fewer pilots" in refusal(gobmd.simulate, **study)
H, r, noise_var, _ = gobmd.random_problem(32768, 2, 0)
assert 'Use "ep"' in refusal(gobmd.detect, H, r, noise_var=noise_var, method="bmmse")
link = {"modulation": np.random.default_rng(0).normal(size=(1024, 2)) @ [1, 1j]}
H, r, noise_var, _ = gobmd.random_problem(1280, 320, 10, 1, **link)
print(gobmd.detect(H, r, noise_var=noise_var, method="native", time_limit=0.1, **link).status)
"""
    assert output_of(CAPPED + code) == "time_limit\n"


@pytest.mark.slow
def test_a_link_whose_hessian_is_sampled_is_proven_under_the_cap():
    code = """
H, r, noise_var, sent = gobmd.random_problem(32768, 256, 0, 1)
found = gobmd.detect(H, r, noise_var=noise_var, method="native")
print(found.status, (found.x == sent).all())
"""
    assert output_of(CAPPED + code) == "optimal True\n"
