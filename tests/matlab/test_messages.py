"""Every rule that rewrites a message for MATLAB meets the real message that it is for."""

import re

import numpy as np
import pytest
import scipy.io

import gobmd_cplex as gobmd
from gobmd_cplex.matlab import messages, requests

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
    return str(raised.value)


@pytest.mark.parametrize(("variables", "options", "expected"), CASES)
def test_the_wording(tmp_path, variables, options, expected):
    text = messages.in_matlab_terms(message_for(tmp_path, variables, options))
    assert expected in text
    assert not re.search(r"--|\w=|Quantizer|Gobmd|quantize\(|\w\[\d|request1|True", text), text


def test_every_rule_is_used(tmp_path):
    texts = [message_for(tmp_path, variables, options) for variables, options, _ in CASES]
    unused = []
    for pattern, replacement in messages._RULES:
        rewritten = [re.sub(pattern, replacement, text) for text in texts]
        unused += [pattern] * (rewritten == texts)
        texts = rewritten
    assert unused == []
