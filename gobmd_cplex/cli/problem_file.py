"""From a command's flags to its link and its problems."""

import re
from argparse import Namespace
from typing import Any

import numpy as np

from ..errors import InputError, warn
from ..files.problem_files.loading import Choices, ProblemFile, problems_in
from ..files.reading import ArrayFile, open_arrays
from ..problem.constellations.modulation import is_a_name
from ..problem.link import Link
from ..problem.link_options import NUMERIC, LinkOptions
from ..text import has_place, message_of


def link_of(options: Namespace, file: ArrayFile | None = None, antennas: int | None = None) -> Link:
    """Return the link that the flags describe. A command without a file sweeps over the SNR."""
    text, labels, thresholds = options.modulation, options.labels, options.thresholds
    if labels is None or labels.lower() not in ("gray", "index"):
        labels = _values(labels, file)
    elif _is_variable(labels, file):
        _warn_of_two_meanings(labels, "a kind of labels", takes_variable=False)
    if len(_words(text)) > 1 and _numbers(text) is not None:
        modulation = _values(text, file)
    elif "," in text and not _is_variable(text, file):
        modulation = [_name_or_points(word, file) for word in _words(text)]
    else:
        modulation = _name_or_points(text, file)
    if thresholds is not None:
        thresholds = _values(thresholds, file) if type(thresholds) is str else np.array(thresholds)
    numbers_given = (_values(getattr(options, name), file) for name in NUMERIC)
    given = LinkOptions(modulation, labels, options.unit_energy, thresholds, *numbers_given)
    return given.link(file is None, antennas)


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


def _values(text: str | None, file: ArrayFile | None) -> Any:
    """Read a flag that takes numbers, or the name of a variable that holds them."""
    if text is None:
        return None
    if file is not None and _is_variable(text, file):
        values = file.read(text.removeprefix(":"))
    elif (numbers := _numbers(text)) is not None:
        values = np.array(numbers)
    else:
        variables = f", nor a variable of the file, which holds: {file.listing()}" if file else ""
        raise InputError(f"{text!r} is not a list of numbers such as -1,0.5,1+2j{variables}")
    return values.item() if values.size == 1 else values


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
        link = link_of(options, file)
        try:
            return problems_in(file, link, choices, answers)
        except InputError as error:
            if not has_place(message_of(error)):
                raise
            raise InputError(f"{error} (indices count from 0)") from None
