"""The errors that the package raises on purpose."""


class GobmdError(Exception):
    """Base of every error of this package."""


class InputError(GobmdError, ValueError):
    """An argument or a file cannot be used as given."""


class LicenseError(GobmdError):
    """The model is larger than the installed CPLEX edition allows."""


class InfeasibleError(GobmdError):
    """No symbol vector satisfies the user's constraints."""


class CplexMissingError(GobmdError, ImportError):
    """A CPLEX method was asked for, and cplex or docplex does not load."""
