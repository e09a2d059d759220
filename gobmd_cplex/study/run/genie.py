"""The genie, who decides each symbol when told H and all the other symbols.

More knowledge cannot hurt, so no receiver has lower error rates. For that, a bit is decided by its
own posterior, and a symbol by its most likely point.
"""

import time

import numpy as np

from ...detectors.ofdm.moves import changes_of_f
from ...detectors.protocol import HEURISTIC, Answers
from ...problem.arrays import Flags, Floats, Integers
from ...problem.batch import Batch
from ...problem.constellations.alphabets import Alphabets
from ...problem.real import Problems
from ...solving.waveforms import problems_of, scored


def ask_genie(true: Batch, sent: Integers) -> tuple[Answers, Flags, Integers]:
    """Return the answers, which symbols are wrong, and the number of wrong bits in each.

    The log f of an answer is that of the symbols sent.
    """
    began, problems, alphabets = time.perf_counter(), problems_of(true), true.link.alphabets
    if isinstance(problems, Problems):
        values, answers = _values_of_f(problems, sent), scored(problems, alphabets.levels(sent))
    else:
        changes, log_f = zip(
            *(changes_of_f(problems[k], own) for k, own in enumerate(sent)), strict=True
        )
        values, answers = np.array(changes), problems.blank_answers()
        answers.outcomes["log_f"], answers.outcomes["status"] = log_f, HEURISTIC
    found = values.argmin(axis=-1)
    answers.x[:] = alphabets.levels(found)
    errors = _bit_errors(alphabets, values, sent)
    answers.outcomes["seconds"] = (time.perf_counter() - began) / len(sent)
    return answers, found != sent, errors


def _values_of_f(problems: Problems, sent: Integers) -> Floats:
    """Return f by trial, user and point, with all other users at what they sent."""
    alphabets = problems.link.alphabets
    sizes = [len(one.points) for one in alphabets.of_users(sent.shape[1])]
    values = np.full((*sent.shape, max(sizes)), np.inf)
    for user, size in enumerate(sizes):
        moved = sent.copy()
        for point in range(size):
            moved[:, user] = point
            log_f = scored(problems, alphabets.levels(moved)).outcomes["log_f"]
            values[:, user, point] = np.exp(log_f)
    return values


def _bit_errors(alphabets: Alphabets, values: Floats, sent: Integers) -> Integers:
    weights, errors = np.exp(values.min(axis=-1, keepdims=True) - values), np.empty_like(sent)
    for user, one in enumerate(alphabets.of_users(sent.shape[-1])):
        own = weights[..., user, : len(one.points), np.newaxis]
        is_one = np.sum(own * (2 * one.bits - 1), axis=-2) > 0
        errors[..., user] = np.count_nonzero(is_one != one.bits[sent[..., user]], axis=-1)
    return errors
