"""A keyword of `simulate` that is given as a list, and the store of each of its values."""

import math
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..files.atomic import as_path, check_writable
from .draws.scenario import Scenario
from .methods import function_name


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
    if any(map(_is_list, values)):
        cure = ". Give your own pilots as Pilots(matrix)" * (name == "pilots")
        raise InputError(f"{name} must be one value or a flat list{cure}")
    if not values:
        raise InputError(f"{name} is an empty list; give at least one value")
    return name, [{**keywords, name: value} for value in values]


def _is_list(value: Any) -> bool:
    """Tell whether a keyword has several values. An array with one entry counts as a number."""
    if hasattr(value, "shape"):
        return bool(math.prod(value.shape) != 1)
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)


def stores_for(store: str | os.PathLike[str], name: str, scenarios: list[Scenario]) -> list[Path]:
    """Name the store of each value, such as run.antennas-32.db for run.db."""
    if (path := as_path(store)).is_dir():
        check_writable(store)  # refuses, with the reason
    texts = [_as_text(name, scenario) for scenario in scenarios]
    if repeated := [text for text in texts if texts.count(text) > 1]:
        raise InputError(f"{name} has {repeated[0]} twice, but each value needs a store of its own")
    return [path.with_name(f"{path.stem}.{name}-{text}{path.suffix}") for text in texts]


def _as_text(name: str, scenario: Scenario) -> str:
    known = scenario.knowledge
    if name != "pilots":
        return f"{getattr(scenario.channels, name):.12g}"
    if not (known.estimator and known.sequences):
        return str(known.pilots or "none")
    estimator = function_name(known.function) if known.function else known.estimator
    return re.sub(r"[^\w-]", "", f"{known.pilots}-{known.sequences[-6:]}-{estimator}")
