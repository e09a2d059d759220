"""Which variable of a file plays which part."""

import os
from collections.abc import Callable
from typing import NamedTuple

from ...errors import InputError
from ..atomic import as_path
from ..reading import SUFFIXES, ArrayFile


class Role(NamedTuple):
    meaning: str
    aliases: tuple[str, ...]  # letter case and underscores do not matter
    remedy: str


CHANNEL = Role(
    "channel", ("H", "channel"), "choose one with --h-name (in Python, channel='FILE:NAME')"
)
PILOTS = Role("pilots", ("pilots",), "choose one with --pilots FILE:NAME")
RECEIVED = Role("received vector", ("r", "y", "received"), "choose one with --r-name")
NOISE = Role(
    "noise variance",
    ("noise_var", "N0", "no", "sigma2", "sigma_sq", "noise_variance"),
    "give its value with --noise-var, or choose a variable with --noise-name",
)
DEVIATION = Role("noise deviation", ("sigma",), NOISE.remedy)
SNR = Role("SNR", ("snr", "snr_db", "snrdb", "EbN0", "EbN0_dB", "EsN0", "EsN0_dB"), "")
ANSWERS = Role("answers", ("x_hat", "x_est"), "choose one with --x-name")


def candidates(file: ArrayFile, role: Role) -> list[str]:
    """Return the variables named for a role.

    A struct or text of that name counts only if it is alone.
    """
    aliases = {_for_comparison(alias) for alias in role.aliases}
    return _called(file, lambda name: _for_comparison(name.rpartition(".")[2]) in aliases)


def _called(file: ArrayFile, fits: Callable[[str], bool]) -> list[str]:
    """Return the fitting names of the least depth, so that a variable goes before a field."""
    named = list(filter(fits, file.entries))
    named = [name for name in named if file.entries[name].is_numeric] or named
    least = min((file.entries[name].depth for name in named), default=0)
    return [name for name in named if file.entries[name].depth == least]


def find_variable(file: ArrayFile, role: Role, chosen: str | None = None) -> str:
    """Return the one variable for a role: the `chosen` one, or else the one with a usual name."""
    if chosen is None:
        names = candidates(file, role)
    elif chosen in file.entries:
        names = [chosen]
    else:  # a field may go by the end of its dotted name
        ending = "." + chosen.lower().strip("/").replace("/", ".")
        names = _called(file, lambda name: f".{name.lower()}".endswith(ending))
    if len(names) > 1:
        raise InputError(
            f"{file.path} has more than one candidate for the {role.meaning}: "
            f"{' and '.join(names)}. Which is meant? Keep only that one, or {role.remedy}"
        )
    if names:
        return names[0]
    if file.entries and all(name.startswith("arr_") for name in file.entries) and chosen is None:
        raise InputError(
            f"the arrays in {file.path} have no names: {file.listing()}. Save them by name, as in "
            "np.savez(path, H=H, r=r, noise_var=noise_var), or choose them with --h-name, "
            "--r-name and --noise-name"
        )
    raise InputError(
        f"{file.path} has no {role.meaning} (looked for {chosen or ', '.join(role.aliases)}). "
        f"It holds: {file.listing()}. Add it, or {role.remedy}"
    )


def split_name(given: str | os.PathLike[str]) -> tuple[str, str | None]:
    """Split FILE or FILE:NAME into the file and the variable."""
    path, _, name = os.fspath(given).rpartition(":")
    is_file = path.lower().endswith(SUFFIXES) or as_path(path).is_file()
    return (path, name) if is_file else (os.fspath(given), None)


def find_matrix(file: ArrayFile, role: Role, chosen: str | None) -> str:
    """Find channels or pilots in a file. If it has only one array, that may have any name."""
    arrays = {name for name, entry in file.entries.items() if entry.is_numeric}
    arrays -= {part for name in arrays for part in file.entries[name].parts}
    only = arrays.pop() if len(arrays) == 1 else None
    return find_variable(file, role, chosen or only)


def _for_comparison(name: str) -> str:
    return name.lower().replace("_", "")
