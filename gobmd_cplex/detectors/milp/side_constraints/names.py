"""The user's names for variables and constraints, in the forms that CPLEX and its files can hold.

A character that is not allowed is written as in a web address, so `urllib.parse.unquote` gives the
name back.
"""

import contextlib
import functools
import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from .kinds import SideConstraints

_CONTROL = re.compile(r"[\x00-\x1f\x7f]")
# These match what a format does not allow in a name, or at its start. A .sav file allows anything.
_LP_WORDS = r"(?:st|s\.t\.|st\.|subject|such|bounds?|bin|binary|binaries|gen|generals?|sos|pwl|"
_LP_WORDS += r"semis?|free|inf|infinity|nan|min|max|minimi[sz]e|maximi[sz]e|minimum|maximum)$"
_NOT_ALLOWED = {
    ".lp": re.compile(rf"""^[\d.e]|^(?={_LP_WORDS}).|[^\w!"#$%&(),.;?@`'{{}}~]""", re.A | re.I),
    ".mps": re.compile(r"^[$*']|[^!-~]"),
}
_LONGEST = 240  # LP and MPS files allow 255 characters, and a number may have to be added
_OUR_NAMES = re.compile(r"gobmd_(u|v|w|if|[bz]_\d+)_\d+|f|f_times_1e\d+")


def allow_control_characters(model: Any) -> None:
    """Let names in this model hold a tab or a line end, which CPLEX itself refuses.

    docplex hands names to CPLEX at once, partly through private functions. If a release lacks
    those, CPLEX's own error says what is wrong.
    """
    engine, adapter = model.cplex, getattr(model.get_engine(), "cpx_adapter", None)
    private = ("addrows", "newcols", "addindconstr", "addsos", "addpwl", "chgcolname")
    takers = [(adapter, name) for name in private]
    takers += [(engine.quadratic_constraints, "add"), (engine.linear_constraints, "set_names")]
    for owner, name in takers:
        with contextlib.suppress(AttributeError):
            setattr(owner, name, functools.partial(_call_with_plain_text, getattr(owner, name)))


def _call_with_plain_text(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
    return function(*map(_escaped, arguments), **{k: _escaped(v) for k, v in keywords.items()})


def _escaped(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_escaped, value))
    return _CONTROL.sub(_encoded, value) if isinstance(value, str) else value


def named_for_file(side: SideConstraints, suffix: str) -> SideConstraints:
    """Return the constraints under names that this format allows, and that all differ."""
    own = _allowed(side.variables.names[side.n_symbols :], suffix)
    variables = replace(side.variables, names=side.variables.names[: side.n_symbols] + own)
    names = _allowed([one.name for one in side.constraints], suffix)
    constraints = [replace(one, name=n) for one, n in zip(side.constraints, names, strict=True)]
    return SideConstraints(side.n_symbols, variables, constraints)


def _allowed(names: list[str], suffix: str) -> list[str]:
    taken: dict[str, None] = {}
    for name in names:
        if suffix in _NOT_ALLOWED:
            name = _NOT_ALLOWED[suffix].sub(_encoded, name)[:_LONGEST]
        unique, number = name, 1
        while unique in taken or _OUR_NAMES.fullmatch(unique):
            number += 1
            unique = f"{name}#{number}"
        taken[unique] = None
    return list(taken)


def _encoded(found: re.Match[str]) -> str:
    return "".join(f"%{byte:02X}" for byte in found[0].encode(errors="surrogatepass"))
