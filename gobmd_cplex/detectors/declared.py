"""The one table of detectors. It imports none of them, so a help text never waits for Numba."""

from typing import NamedTuple

# What a detector takes: every link, those without an offset, or only the paper's signs.
ANY_LINK, NO_OFFSET, ONLY_SIGNS = range(3)
# How `llr` finds the best vector with a bit flipped. The first works with every exact detector: it
# is given one box after another. The others are compiled for one detector each.
BY_BOXES, BY_ALL_VECTORS, BY_NATIVE_SEARCH = range(3)
# An approximate detector may give `llr` a Gaussian estimate of each variable instead.
BY_ESTIMATES = 3
DEFAULT, ML = "gobmd", "ml"  # the second is another name for the first
GENIE = "genie"  # a method of `simulate` alone, which is told the symbols that were sent


class Declaration(NamedTuple):
    name: str
    source: str  # module:attribute in this package, which makes the detector from its declaration
    legend: str = ""  # of an approximate detector; an exact one's curve is called ML
    takes: int = ANY_LINK
    soft_output: int = BY_BOXES
    help: str = ""  # follows the name in the command's help

    @property
    def is_exact(self) -> bool:
        return not self.legend


_CPLEX = "milp.detector:CplexDetector"
_ALL = (
    Declaration(DEFAULT, _CPLEX, help=" or ML (the default, on CPLEX)"),
    Declaration("gobmd-paper", _CPLEX),
    Declaration("incremental", _CPLEX),
    Declaration("exhaustive", "baselines.exhaustive:Exhaustive", soft_output=BY_ALL_VECTORS),
    Declaration("native", "native.detector:NativeDetector", soft_output=BY_NATIVE_SEARCH),
    Declaration("zf", "baselines.linear:ZeroForcing", "ZF", NO_OFFSET, BY_ESTIMATES),
    Declaration("bmmse", "baselines.linear:BussgangMmse", "BMMSE", NO_OFFSET, BY_ESTIMATES),
    Declaration("ep", "baselines.ep:EP", "EP", soft_output=BY_ESTIMATES),
    Declaration("nml", "baselines.nml:NML", "nML", ONLY_SIGNS),
    Declaration("two-stage-nml", "baselines.nml:TWO_STAGE_NML", "two-stage-nML", ONLY_SIGNS),
    Declaration("hotml", "baselines.hotml:HOTML", "HOTML", ONLY_SIGNS),
)
DECLARED = {one.name: one for one in _ALL}


def names_of(is_exact: bool) -> list[str]:
    return [one.name for one in _ALL if one.is_exact == is_exact]
