"""The errors that the package raises on purpose, and its warnings."""

import sys
import warnings

from .text import Text

NO_ROOM = "the disk is full or failing, or a quota or a limit on the size of files is reached"
MAKE_ROOM = "Make room, or choose a path on another disk"


class GobmdError(Exception):
    """Every error that the package raises on purpose derives from this one.

    Examples
    --------
    >>> issubclass(InputError, GobmdError)
    True
    """

    def __init__(self, *args: object, **fields: object) -> None:
        # With fields, the message is a template. `text.py` explains them.
        super().__init__(*([Text(str(args[0]), **fields)] if fields else args))


class InputError(GobmdError, ValueError):
    """An argument or a file cannot be used as given.

    Examples
    --------
    >>> from gobmd_cplex import detect
    >>> try:
    ...     detect([[1.0]], [1], noise_var=-1.0)
    ... except InputError as error:
    ...     print(error)
    noise_var must be real and positive: noise_var is -1
    """


class LicenseError(GobmdError):
    """The model is larger than the installed CPLEX edition allows.

    Examples
    --------
    >>> from gobmd_cplex import detect, random_problem
    >>> H, r, noise_var, _ = random_problem(antennas=512, users=2, snr_db=0, seed=1)
    >>> try:
    ...     found = detect(H, r, noise_var=noise_var)
    ... except LicenseError:
    ...     found = detect(H, r, noise_var=noise_var, method="native")
    >>> found.status
    'optimal'
    """


class InfeasibleError(GobmdError):
    """No symbol vector satisfies the user's constraints.

    Examples
    --------
    >>> from gobmd_cplex import Gobmd, detect
    >>> impossible = Gobmd(constraints=lambda model, x: model.add(x[0] == 0))
    >>> try:
    ...     detect([[1.0]], [1], noise_var=1.0, method=impossible)
    ... except InfeasibleError as error:
    ...     print(error)
    no symbol vector satisfies the constraints; loosen them
    """


class OutOfMemoryError(InputError, MemoryError):
    """The work does not fit in the memory that this process may use."""


class CplexMissingError(GobmdError, ImportError):
    """A CPLEX method was asked for, and cplex or docplex does not load."""


class FitWarning(UserWarning):
    """The stated model cannot have produced the samples, so its ML vector means little.

    Examples
    --------
    >>> import warnings
    >>> from gobmd_cplex import detect
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always")
    ...     found = detect([[1.0], [1.0]], [1, -1], noise_var=1e-6)  # far too little noise
    >>> caught[0].category.__name__
    'FitWarning'
    """


def out_of_memory(error: MemoryError) -> str:
    """Give the cause and the cure of a lack of memory."""
    if isinstance(error, OutOfMemoryError):
        return str(error)
    detail = f" ({error})" if str(error) else ""
    return (
        f"there is not enough memory{detail}. Split the file or the batch into smaller ones, or "
        "use fewer workers, antennas or users"
    )


def warn(message: str, category: type[Warning] = UserWarning, /, **fields: object) -> None:
    """Warn, from the line of the user's program that called the package. Fields make a `Text`."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(f"{__package__}."):
        frame, level = frame.f_back, level + 1
    warnings.warn(Text(message, **fields) if fields else message, category, stacklevel=level)
