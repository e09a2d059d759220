"""Which variable of a file plays which part."""

from typing import NamedTuple

from ..errors import InputError
from .reading import ArrayFile


class Role(NamedTuple):
    meaning: str
    aliases: tuple[str, ...]  # letter case and underscores do not matter
    remedy: str


CHANNEL = Role("channel", ("H", "channel"), "choose one with --h-name")
RECEIVED = Role("received vector", ("r", "y", "received"), "choose one with --r-name")
NOISE = Role(
    "noise variance",
    ("noise_var", "N0", "no", "sigma2", "sigma_sq", "noise_variance"),
    "give its value with --noise-var, or choose a variable with --noise-name",
)
DEVIATION = Role("noise deviation", ("sigma",), NOISE.remedy)
ANSWERS = Role("answers", ("x_hat", "x_est"), "choose one with --x-name")


def candidates(file: ArrayFile, role: Role) -> list[str]:
    """The variables named for a role. A struct or text of that name counts only if it is alone."""
    aliases = {_plain(alias) for alias in role.aliases}
    named = [name for name in file.entries if _plain(name) in aliases]
    return [name for name in named if file.entries[name].is_numeric] or named


def find_variable(file: ArrayFile, role: Role, chosen: str | None = None) -> str:
    """The one variable for a role: the `chosen` one, or else the one with a usual name."""
    if chosen is None:
        names = candidates(file, role)
    elif chosen in file.entries:
        names = [chosen]
    else:
        names = [name for name in file.entries if name.lower() == chosen.lower()]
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


def _plain(name: str) -> str:
    return name.lower().replace("_", "")
