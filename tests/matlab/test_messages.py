"""Errors and warnings in MATLAB's terms."""

import ast
import pickle
import re

import numpy as np
import pytest
import scipy.io
from support import ROOT

import gobmd_cplex as gobmd
from gobmd_cplex.matlab import requests, spelling
from gobmd_cplex.text import Text, message_of

H = np.array([[1, 2j], [1j, 1], [2, -1]])
R = np.array([1 + 1j, -1 + 1j, 1 - 1j])
STACKED = np.block([[H.real, -H.imag], [H.imag, H.real]])
PAGES = {"H": np.dstack([H] * 3), "r": np.column_stack([R] * 3)}

# Each has the variables of a request, its options, and what MATLAB's user must read.
CASES = [
    ({"r": R[:2]}, {}, "the transpose H.' would fit"),
    ({"r": np.ones(5)}, {}, "3-by-2"),
    ({"H": np.where(H == 2, np.nan, H)}, {}, "H(3, 1) is"),
    ({"r": np.exp([0.3j, 1j, 2j])}, {}, "sign(real(y)) + 1j*sign(imag(y))"),
    ({"r": H[:, 0] + 0.1 + 0.3j}, {}, "its thresholds as 'quantizer', and its 'outputs'"),
    ({"r": H[:, 0] + 0.1 + 0.3j}, {}, "use 'adc_bits', Inf, or sign(real(y))"),
    ({}, {"quantizer": [-1, 0, 1]}, "as 'outputs'"),
    ({}, {"quantizer": [1, 0, 2]}, "use 'offset'"),
    ({}, {"offset": [1, 2, 3]}, "complex(offset, 0)"),
    ({}, {"quantizer": [0, 1], "adc_bits": 2}, "either 'quantizer' or 'adc_bits'"),
    ({"H": STACKED, "r": np.ones(6)}, {"unit_energy": 1, "modulation": 4}, "'modulation', ["),
    ({"function_name": "audit", "x": np.full(2, (1 + 1j) / 2**0.5)}, {}, "'unit_energy', true"),
    ({"function_name": "audit", "x": R[:2]}, {"unit_energy": 1}, "'unit_energy', false"),
    ({"function_name": "audit", "x": 0.3 * H[0]}, {}, "gobmd_nearest_symbols"),
    (
        {"function_name": "llr", "H": np.hstack([H, H])},
        {"demapping": "app", "modulation": "256qam"},
        "'demapping', 'maxlog'",
    ),
    ({"H": H.real}, {}, "pass complex(H)"),
    ({"H": PAGES["H"], "r": np.column_stack([R] * 5)}, {}, "for a batch, the other axes"),
    ({}, {"method": "best"}, "The methods are"),
    ({}, {"modulation": [4, 16]}, "in a cell array, or the option 'labels'"),
    ({"function_name": "llr"}, {"modulation": [1, 1j, -1, -1j]}, "give 'labels', 'index'"),
    ({}, {"modulation": [[1, -1], [1j, -1j]]}, "a cell array with the points of each user"),
    ({}, {"labels": [0, 1, 2, 3]}, "'labels' goes with one list of points"),
    ({}, {"unit_energy": 2}, "must be true or false"),
    ({"H": np.ones((4, 3, 2)), "r": np.ones((5, 2))}, {}, "4-by-3"),
    ({"H": np.empty((0, 0))}, {}, "H is empty"),
    (PAGES | {"noise_var": [1, 2, 3]}, {}, "Pass it in the full shape"),
    (
        {"H": np.tile(H[..., None, None], (3, 2)), "r": R, "noise_var": [1, 2, 3]},
        {},
        "pass it with as many axes",
    ),
]


def message_for(folder, variables, options):
    def encoded(text):
        return np.frombuffer(f" {text}".encode(), np.uint8)

    request = {"H": H, "r": R, "noise_var": 1.0, "function_name": "detect", "wants_info": 1}
    request |= variables
    request["function_name"] = encoded(request["function_name"])
    for k, (name, value) in enumerate(options.items(), start=1):
        request[f"name_{k}"] = encoded(name)
        request |= (
            {f"text_{k}": encoded(value)} if isinstance(value, str) else {f"value_{k}": value}
        )
    scipy.io.savemat(folder / "request1.mat", request, oned_as="column")
    with pytest.raises((gobmd.GobmdError, UserWarning)) as raised:  # warnings are errors here
        requests._run(folder / "request1.mat")
    return message_of(pickle.loads(pickle.dumps(raised.value)))  # as it comes from a worker


@pytest.mark.parametrize(("variables", "options", "expected"), CASES)
def test_the_wording(tmp_path, variables, options, expected):
    text = spelling.MatlabSpelling().of(message_for(tmp_path, variables, options))
    assert expected in text
    assert not re.search(r"--|\w=|Quantizer|Gobmd|quantize\(|\w\[\d|request1|True|[{}]", text), text


def test_a_users_text_is_never_spelt_anew(tmp_path):
    name = "{--outputs} (3, 2) r[0] is quantize(y) {cause}"
    text = message_for(tmp_path, {}, {"method": name})
    assert name in text
    assert name in spelling.MatlabSpelling().of(text)
    assert pickle.loads(pickle.dumps(Text("{it}", it=name))) == name


def test_every_term_has_a_spelling_and_every_spelling_a_term():
    """Braces hold a field, a flag, a keyword with its value, or a term of MATLAB's table."""
    terms, fields = set(), set()
    for path in (ROOT / "gobmd_cplex").rglob("*.py"):
        source = path.read_text()
        if "Text" not in source and not re.search("Error|warn", source):
            continue
        tree = ast.parse(source)
        statements = {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}
        for node in ast.walk(tree):
            fields |= {node.arg} if isinstance(node, ast.keyword) else set()
            if isinstance(node, ast.Constant) and isinstance(node.value, str):
                fields.add(node.value)
                if id(node) not in statements and "\\" not in node.value:
                    terms |= set(re.findall(r"\{([^{}]*[a-zA-Z][^{}]*)\}", node.value))
    options = {term for term in terms if re.fullmatch(r'--[a-z-]+|\w+=(True|False|"\w+")?', term)}
    named = {term for term in terms if term.isidentifier() and term in fields}
    assert terms - options - named <= spelling.TERMS.keys() <= terms
