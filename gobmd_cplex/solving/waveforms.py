"""The steps that every front end takes, for a flat link and for OFDM alike."""

from ..detectors.protocol import HEURISTIC, Answers, Detector, Limits
from ..kernels.real_form import real_form
from ..problem.arrays import Floats
from ..problem.batch import Batch
from ..problem.real import Problems
from .ofdm import OfdmProblems, check_ofdm, solve_ofdm
from .optimality import check_answers, solve_and_check

AnyProblems = Problems | OfdmProblems


def problems_of(batch: Batch) -> AnyProblems:
    return OfdmProblems(batch.part(0, len(batch))) if batch.link.tones else real_form(batch)


def check(detector: Detector, sample: AnyProblems, limits: Limits) -> None:
    """Refuse problems of this size and link now, if the detector would ever refuse them."""
    if isinstance(sample, OfdmProblems):
        check_ofdm(detector, sample[0], limits)
    else:
        detector.check(sample)
        detector.check_effort(sample, limits)


def solve(detector: Detector, problems: AnyProblems, limits: Limits) -> Answers:
    if isinstance(problems, OfdmProblems):
        return solve_ofdm(detector, problems, limits)
    return solve_and_check(detector, problems, limits)


def scored(problems: AnyProblems, levels: Floats) -> Answers:
    """Return answers from elsewhere with their log f."""
    if isinstance(problems, Problems):
        answers = Answers.blank(problems)
        answers.x[:] = levels
        check_answers(problems, answers, has_bounds=False)
        return answers
    answers = problems.blank_answers()
    answers.x[:], answers.outcomes["status"] = levels, HEURISTIC
    for k, own in enumerate(levels):
        symbol = problems[k]
        answers.outcomes["log_f"][k] = symbol.samples.log_f(symbol.signal_at(own))
    return answers
