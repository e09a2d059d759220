"""Telling the user's own modules from installed libraries."""

import functools
import importlib.util
import re
import site
import sys
import sysconfig
from pathlib import Path

_LIBRARIES = [
    Path(folder).resolve()
    for folder in (
        *map(sysconfig.get_path, ("stdlib", "purelib", "platlib")),
        *site.getsitepackages(),
        site.getusersitepackages(),
    )
]


def is_user_module(module: str) -> bool:
    """Tell whether a module belongs neither to this package nor to an installed library."""
    package = module.partition(".")[0]
    if package in sys.stdlib_module_names or package == __name__.partition(".")[0]:
        return False
    if package == "__main__":
        return True
    try:
        spec = importlib.util.find_spec(package)
    except (ImportError, ValueError):
        spec = None
    places = [] if spec is None else [spec.origin, *(spec.submodule_search_locations or ())]
    return not any(_is_installed(place) for place in places if place)


@functools.cache
def _is_installed(path: str) -> bool:
    place = Path(path).resolve()
    if any(place.is_relative_to(folder) for folder in _LIBRARIES):
        return True
    records = place.parent.glob("*.dist-info/RECORD")  # pip's, in any folder, as with --target
    return any(
        re.search(f"^{re.escape(place.name)}[/,]", r.read_text("utf-8"), re.M) for r in records
    )
