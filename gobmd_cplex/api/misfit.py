"""Warning the user that a model does not fit the samples."""

from dataclasses import replace

import numpy as np

from ..detectors.protocol import Detector, Limits
from ..detectors.table import detector_for
from ..errors import FitWarning, warn
from ..problem.arrays import Array, Flags
from ..problem.link import Link
from ..problem.real import NO_COSTS, Problems
from ..solving.optimality import solve_and_check
from ..solving.waveforms import AnyProblems

_SECOND_LOOK_NODES = 2000  # some milliseconds; a search that is cut short still gives a bound
_OF_OFDM = (
    "the answers there cannot be trusted. Check that the tones of H are not in the order of "
    "fftshift, that your inverse DFT is unitary, that r is in time and not in frequency, and that "
    "it begins after the cyclic prefix. Other"
)


def misfits(detector: Detector, problems: AnyProblems, outcomes: Array, limits: Limits) -> Flags:
    """Flag the problems whose samples the model cannot have produced.

    A user's constraints or priors may exclude the vector that was sent, which is no fault of the
    model. So a problem that they make look bad is tested again without them.
    """
    flags: Flags = outcomes["is_misfit"]
    if (detector.constraints is not None or problems.has_costs) and isinstance(problems, Problems):
        for k in np.flatnonzero(flags).tolist():
            left = replace(limits.after(outcomes["seconds"][k]), nodes=_SECOND_LOOK_NODES)
            free = problems[k].with_costs(NO_COSTS).stacked()
            flags[k] = solve_and_check(detector_for("native"), free, left).outcomes["is_misfit"][0]
    return flags


def warn_of_misfits(flags: Flags | bool, link: Link) -> None:
    if flags is not False and (count := np.count_nonzero(flags)):
        causes = (
            _OF_OFDM if link.tones else "the answers there are ML for a wrong model. The likely"
        )
        warn(
            f"the model does not fit the samples in {count} of {np.size(flags)} problems, so "
            f"{causes} causes are a wrong modulation, a wrong scale of the symbols (unit_energy), "
            "of H or of the ADC's thresholds, a conjugated or transposed H, and a noise_var that "
            "is too small or leaves out the error of an estimated H",
            FitWarning,
        )
