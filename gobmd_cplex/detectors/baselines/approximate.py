"""The approximate detectors' side of the protocol."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ...errors import InputError
from ...kernels.jit.compiled import inlined
from ...kernels.points import round_to_points
from ...problem.arrays import Floats
from ...problem.real import Problem, Problems
from ..loop import Instance, ReusedWorkspace, run_loop
from ..protocol import NO_LIMITS, Answers, Detector, Limits


@dataclass
class Approximate(Detector):
    """An approximate detector is a compiled loop that gives no bound and ignores the limits."""

    name: str
    loop: Callable[..., tuple[int, bool]]
    new_memory: Callable[[Problem], Any]
    is_binary: bool = False  # it knows only signs, sent and received
    is_exact = False

    def check(self, sample: Problems) -> None:
        if self.is_binary and not (sample.link.alphabets.are_signs and sample.link.is_sign):
            raise InputError(
                f"{self.name!r} is defined only for QPSK or BPSK and one-bit ADCs with the "
                'threshold at zero; use "ep" or an exact method'
            )

    def solve(self, problems: Problems, limits: Limits) -> Answers:
        answers = Answers.blank(problems)
        with ReusedWorkspace(self.new_memory, problems) as kept:
            run_loop(self.loop, problems, answers, kept.typed, NO_LIMITS)
        return answers


@inlined
def decide(instance: Instance, estimate: Floats) -> None:
    """Answer with the points that are nearest to an estimate, which may be `instance.x` itself."""
    rows, box = instance.rows, instance.box
    round_to_points(rows.table, rows.costs, box.lower, box.upper, estimate, instance.x)
