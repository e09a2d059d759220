"""Messages in MATLAB's terms: its options, its functions, its sizes, and indices from 1."""

import re
from collections.abc import Callable

_SIGNS = "sign(real(y)) + 1j*sign(imag(y))"


def _subscripts(found: re.Match[str]) -> str:
    indices = ", ".join(str(int(index) + 1) for index in found[2].split(","))
    return f"{found[1]}({indices}) is "


def _size(found: re.Match[str]) -> str:
    return "-by-".join(re.findall(r"\d+", found[0]))


def _option(found: re.Match[str]) -> str:
    return f"'{found[1].replace('-', '_')}'"


# They apply in this order. Each pattern is text of our own messages, and a test checks that it
# still meets its message.
_RULES: list[tuple[str, str | Callable[[re.Match[str]], str]]] = [
    (r"(?<= )\(\d+(?:,|(?:, \d+)+)\)", _size),
    (r"\b(\w+)\[(\d+(?:, \d+)*)\] is ", _subscripts),
    (r", or quantize\(y\)$", ""),
    (r"quantize\(y\)", _SIGNS),
    (r"Quantizer\.ideal\(\)( \(--adc-bits inf\))?", "'adc_bits', Inf"),
    (
        r"its thresholds and outputs as quantizer=",
        "its thresholds as 'quantizer', and its 'outputs'",
    ),
    (r"outputs= \(--outputs\)", "'outputs'"),
    (r"use offset=", "use 'offset'"),
    (r"offset \+ 0j", "complex(offset, 0)"),
    (r"Constellation\(points[^)]*\) \(--labels (\w+)\)", r"'labels', '\1'"),
    (r"or Constellation\(points\)", "in a cell array, or the option 'labels'"),
    (r"a Constellation for each user", "a cell array with the points of each user"),
    (r"--thresholds", "'quantizer'"),
    (r"--(adc-bits|adc-step|outputs|offset|labels)", _option),
    (r"unit_energy=True", "'unit_energy', true"),
    (r"unit_energy=False", "'unit_energy', false"),
    (r"modulation=\[", "'modulation', ["),
    (r'(method|demapping)="(\w+)"', r"'\1', '\2'"),
    (r"\bnearest_symbols\b", "gobmd_nearest_symbols"),
    (r"the transpose of H would fit", "the transpose H.' would fit"),
    (r"make H complex too", "pass complex(H)"),
    (r"for a batch \(detect_batch\)", "for a batch"),
    (r", or a Gobmd\(\.\.\.\) or Native\(\.\.\.\) object", ""),
    (r"must be True or False", "must be true or false"),
    (r"; if the last axis holds real .*", ""),
    (r" in \S.*?request\d+\.mat", ""),
    (r"Save it (in|with)", r"Pass it \1"),
    (r"save it (in|with)", r"pass it \1"),
]


def in_matlab_terms(message: str) -> str:
    for pattern, replacement in _RULES:
        message = re.sub(pattern, replacement, message)
    return message
