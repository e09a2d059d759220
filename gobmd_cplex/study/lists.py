"""A keyword of `simulate` that is given as a list, and the store of each of its values."""

import math
import os
from collections.abc import Iterable, Mapping
from typing import Any

from ..errors import InputError
from ..files.atomic import as_path, check_writable
from ..problem.checks import real_number


def one_for_each(keywords: Mapping[str, Any]) -> tuple[str | None, list[dict[str, Any]]]:
    """Return which of these keywords is a list, if any, and the keywords for each of its values."""
    names = [name for name, value in keywords.items() if _is_list(value)]
    if not names:
        return None, [dict(keywords)]
    if len(names) > 1:
        raise InputError(
            f"{' and '.join(names)} are lists, but only one may be. Call simulate in a loop over "
            "the other values, and join the results with Studies(results)"
        )
    (name,) = names
    values = list(keywords[name])
    if not values:
        raise InputError(f"{name} is an empty list; give at least one value")
    texts = [_as_text(name, value) for value in values]
    if repeated := [text for text in texts if texts.count(text) > 1]:
        raise InputError(f"{name} has the value {repeated[0]} twice")
    return name, [{**keywords, name: value} for value in values]


def _is_list(value: Any) -> bool:
    """Tell whether a keyword has several values. An array with one entry counts as a number."""
    if hasattr(value, "shape"):
        return bool(math.prod(value.shape) != 1)
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)


def _as_text(name: str, value: object) -> str:
    return "none" if value is None else f"{real_number(f'each entry of {name}', value):.12g}"


def store_for(store: str | os.PathLike[str], name: str, value: object) -> str:
    """Name the store of one value, such as run.antennas-32.db for run.db."""
    if (path := as_path(store)).is_dir():
        check_writable(store)  # refuses, with the reason
    return str(path.with_name(f"{path.stem}.{name}-{_as_text(name, value)}{path.suffix}"))
