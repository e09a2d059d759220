"""The options of the native method."""

from dataclasses import dataclass

from ...problem.checks import flag


@dataclass(frozen=True)
class Native:
    """The options of the compiled branch and bound, which is exact and needs no CPLEX.

    Parameters
    ----------
    certificate : bool
        Attach a proof that `verify` can check.

    Examples
    --------
    >>> from gobmd_cplex import detect
    >>> detect([[2.0]], [-1], noise_var=1.0, method=Native(certificate=True)).certificate
    Certificate(2 leaves)
    """

    certificate: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "certificate", flag("certificate", self.certificate))
