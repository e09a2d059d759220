"""The likelihood and its slope against mpmath, far into both tails."""

import math
import runpy

import mpmath as mp
import numpy as np
import pytest
from reference import draw
from support import ROOT, arguments

import gobmd_cplex as gobmd
from gobmd_cplex.certificate.check import _log_terms
from gobmd_cplex.kernels.likelihood import elementary
from gobmd_cplex.kernels.likelihood.objective import fill_terms, new_terms
from gobmd_cplex.problem.real import Rows

MAGNITUDES = [0, 1e-9, 1e-3, 0.3, 1, 2.5, 5, 7.99, 8.01, 20, 34, 36, 39, 300, 1e4, 1e7]
MARGINS = sorted({sign * m for m in MAGNITUDES for sign in (1, -1)})


def exact(t, width):
    """log g, g′/g and g″/g of the cell whose edges lie t below and width - t above the mean."""
    with mp.workdps(80):
        t = mp.mpf(t)
        other = mp.mpf(width) - t
        near, far = min(t, other), max(t, other)
        lost = mp.ncdf(-near) + mp.ncdf(-far)
        mass = 1 - lost if lost < 0.5 else mp.ncdf(near) - mp.ncdf(-far)
        g = -mp.log1p(-lost) if lost < 0.5 else -mp.log(mass)
        far_density = 0 if math.isinf(width) else mp.npdf(other)
        slope = (far_density - mp.npdf(t)) / mass
        curvature = slope**2 + (t * mp.npdf(t) + (far_density and other * far_density)) / mass
        return float(mp.log(g)), float(slope / g), float(curvature / g)


def compiled(t, width):
    """The same from the kernels, on enough equal rows to take the vector path."""
    rows = Rows(np.ones((1, 37)), np.zeros(37), np.full(37, float(width)))
    terms = new_terms(37)
    terms.margin[:] = t
    log_f, _ = fill_terms(rows, terms)
    assert np.ptp(terms.value) <= 1e-15 * terms.value[0]
    value = terms.value[0]
    return log_f - math.log(37), terms.slope[0] / value, terms.curvature[0] / value


@pytest.mark.parametrize("t", MARGINS)
def test_one_bit_term(t):
    log_g, growth, curvature = exact(t, math.inf)
    found = compiled(t, math.inf)
    assert found[0] == pytest.approx(log_g, rel=2e-15, abs=2e-14)
    assert found[1] == pytest.approx(growth, rel=1e-14, abs=0)
    assert found[2] == pytest.approx(curvature, rel=1e-6, abs=0)


def test_the_tables_are_those_that_their_script_makes():
    tables = runpy.run_path(ROOT / "tools" / "polynomial_tables.py")["tables"]()
    assert tables == {"_ATANH": elementary._ATANH, "_TAIL": elementary._TAIL}


def test_one_bit_term_densely():
    for t in np.random.default_rng(0).uniform(-12, 8, 400):
        log_g, growth, _ = exact(t, math.inf)
        found = compiled(t, math.inf)
        assert found[0] == pytest.approx(log_g, abs=2e-14)
        assert found[1] == pytest.approx(growth, rel=1e-14, abs=0)


@pytest.mark.parametrize("width", [2.0**p for p in (-40, -20, -8, -2, -1, 0, 1, 4, 7, 12)])
def test_cell_term(width):
    inside = [width * share for share in (0.125, 0.25, 0.5, 0.75, 1)]
    for t in [0, -0.25, 0.5, -1, 1.5, -3, 6, -9, 40, -40, 1024, -1024, *inside]:
        log_g, growth, _ = exact(t, width)
        with np.errstate(all="ignore"):
            checker = _log_terms(np.array([t], float), np.array([width - t]), np.array([width]))
        for found, tolerance in ((compiled(t, width), 2e-14), (np.ravel(checker), 1e-8)):
            assert found[0] == pytest.approx(log_g, rel=tolerance, abs=tolerance), t
            assert found[1] == pytest.approx(growth, rel=tolerance, abs=1e-15), t


def test_cell_term_densely():
    rng = np.random.default_rng(0)
    for width, place in zip(10 ** rng.uniform(-1.5, 1, 400), rng.uniform(-6, 6, 400), strict=True):
        width, t = round(width * 2**20) / 2**20, round((width / 2 + place) * 2**20) / 2**20
        log_g, growth, curvature = exact(t, width)
        found = compiled(t, width)
        assert found[0] == pytest.approx(log_g, abs=2e-14)
        assert found[1] == pytest.approx(growth, rel=2e-14, abs=0)
        assert found[2] == pytest.approx(curvature, rel=1e-9, abs=0)


@pytest.mark.parametrize("kind", ["rayleigh", "real", "uneven_noise"])
@pytest.mark.parametrize(("modulation", "bits"), [("qpsk", 1), ("16qam", 3)])
def test_objective_over_batch_axes(kind, modulation, bits):
    case = draw(1, users=2, kind=kind, modulation=modulation, bits=bits)
    given, keywords = arguments(case)
    x = case.vectors()[:6].reshape(2, 3, -1) * 0.9  # any point will do, not only symbols
    found = gobmd.neg_log_likelihood(*given, x, **keywords)
    np.testing.assert_allclose(found, np.exp(case.log_f(x)), rtol=1e-11)
    assert gobmd.neg_log_likelihood(*given, x[1, 2], **keywords) == pytest.approx(found[1, 2])
