"""Messages in MATLAB's terms: its options, its functions, its sizes, and indices from 1."""

from ..text import Place, Spelling

_SIGNS = "sign(real(y)) + 1j*sign(imag(y))"
# Any other term is a flag or a keyword with its value, and becomes the option of that name.
TERMS = {
    "quantize(y)": _SIGNS,
    f"{_SIGNS}, or quantize(y)": _SIGNS,
    "Quantizer.ideal()": "'adc_bits', Inf",
    "Quantizer.ideal() (--adc-bits inf)": "'adc_bits', Inf",
    "and outputs as quantizer=": "as 'quantizer', and its 'outputs'",
    "outputs= (--outputs)": "'outputs'",
    "offset + 0j": "complex(offset, 0)",
    "Constellation(points) (--labels index)": "'labels', 'index'",
    'Constellation(points, "gray") (--labels gray)': "'labels', 'gray'",
    "or Constellation(points)": "in a cell array, or the option 'labels'",
    "a Constellation for each user": "a cell array with the points of each user",
    "--thresholds": "'quantizer'",
    "modulation=[": "'modulation', [",
    "nearest_symbols": "gobmd_nearest_symbols",
    "the transpose of H": "the transpose H.'",
    "make H complex too": "pass complex(H)",
    "a batch (detect_batch)": "a batch",
    ", or a Gobmd(...) or Native(...) object": "",
    "; if the last axis holds real and imaginary parts, give --complex-axis -1": "",
    "True or False": "true or false",
    "Save": "Pass",
    "save": "pass",
}


class MatlabSpelling(Spelling):
    def term(self, term: str) -> str:
        if term in TERMS:
            return TERMS[term]
        name, _, value = term.removeprefix("--").partition("=")
        option = f"'{name.replace('-', '_')}'"
        return f"{option}, {value.lower()}".replace('"', "'") if value else option

    def shape(self, shape: tuple[int, ...]) -> str:
        return "-by-".join(map(str, shape)) or "()"

    def place(self, place: Place) -> str:
        return f"{place.name}({', '.join(str(index + 1) for index in place.subscripts)})"
