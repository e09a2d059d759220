"""From a command's flags to its problems."""

import re
from argparse import Namespace
from typing import Any

import numpy as np

from ..errors import InputError, warn
from ..files.problem_files.loading import Choices, ProblemFile, problems_in
from ..files.reading import ArrayFile, open_arrays
from ..problem.adc_options import quantizer_from
from ..problem.constellations.modulation import for_each_user, is_a_name, with_labels
from ..problem.link import Link
from ..problem.quantizer import Quantizer
from ..text import has_place, message_of


def quantizer_of(options: Namespace, file: ArrayFile | None = None) -> Quantizer:
    """Return the ADC that the flags describe."""
    outputs, offset = (_values(text, file) for text in (options.outputs, options.offset))
    bits, step = (_one_or_more(text, file) for text in (options.adc_bits, options.adc_step))
    thresholds = options.thresholds
    if isinstance(thresholds, str):
        thresholds = _values(thresholds, file)
    return quantizer_from(thresholds, bits, step, outputs, offset)


def modulation_of(options: Namespace, file: ArrayFile | None = None) -> Any:
    """Return the value of `modulation` that --modulation and --labels describe."""
    text, labels = options.modulation, options.labels
    if labels is None or labels.lower() not in ("gray", "index"):
        labels = _values(labels, file)
    elif _is_variable(labels, file):
        _warn_of_two_meanings(labels, "a kind of labels", takes_variable=False)
    if len(_words(text)) > 1 and _numbers(text) is not None:
        return with_labels(_values(text, file), labels)
    if "," in text and not _is_variable(text, file):
        each = [_name_or_points(word, file) for word in _words(text)]
        return for_each_user(each, options.unit_energy, labels)
    return with_labels(_name_or_points(text, file), labels)


def _name_or_points(word: str, file: ArrayFile | None) -> Any:
    if not _is_variable(word, file):
        return word
    if is_a_name(word):
        _warn_of_two_meanings(word, "a modulation", takes_variable=True)
    return _values(word, file)


def _warn_of_two_meanings(word: str, meaning: str, takes_variable: bool) -> None:
    warn(
        f"{word} is both {meaning} and a variable of the file, and is taken as "
        f"{'the variable' if takes_variable else meaning}. Write :{word} for the variable, or "
        f"{word.swapcase()} for {meaning}"
    )


def _is_variable(text: str, file: ArrayFile | None) -> bool:
    """Tell whether this names a variable of the file, with or without a colon before it."""
    return file is not None and text.removeprefix(":") in file.entries


def signal_of_sweep(options: Namespace) -> dict[str, Any]:
    """Return the keywords for the symbols and the ADC. --adc-bits alone follows the power."""
    fixed = options.adc_step, options.thresholds, options.outputs, options.offset
    follows_power = all(option is None for option in fixed)
    return {
        "modulation": modulation_of(options),
        "unit_energy": options.unit_energy,
        "quantizer": None if follows_power else quantizer_of(options),
        "adc_bits": _one_or_more(options.adc_bits, None) if follows_power else None,
    }


def _values(text: str | None, file: ArrayFile | None) -> Any:
    """Read a flag that takes a list of numbers, or the name of a variable that holds them."""
    if text is None:
        return None
    if file is not None and _is_variable(text, file):
        return file.read(text.removeprefix(":"))
    if (numbers := _numbers(text)) is None:
        variables = f", nor a variable of the file, which holds: {file.listing()}" if file else ""
        raise InputError(f"{text!r} is not a list of numbers such as -1,0.5,1+2j{variables}")
    return numbers


def _one_or_more(text: str | None, file: ArrayFile | None) -> Any:
    values = _values(text, file)
    return np.ravel(values)[0].item() if values is not None and np.size(values) == 1 else values


def _words(text: str) -> list[str]:
    return re.findall(r"[^,;\s\[\]()]+", text.replace("−", "-"))


def _numbers(text: str) -> list[complex] | None:
    try:
        return [complex(f"{w[:-1]}j") if w[-1] in "ij" else float(w) for w in _words(text)]
    except ValueError:
        return None


def load_problems(options: Namespace, answers: str = "none") -> ProblemFile:
    choices = Choices(*(getattr(options, name, None) for name in Choices._fields))
    with open_arrays(options.file) as file:
        link = Link.parse(
            modulation_of(options, file), options.unit_energy, quantizer_of(options, file)
        )
        try:
            return problems_in(file, link, choices, answers)
        except InputError as error:
            if not has_place(message_of(error)):
                raise
            raise InputError(f"{error} (indices count from 0)") from None
