"""Modules that no longer exist. A pickle names the module in which its class was defined."""

import importlib
import sys
import types
from typing import Any

# Each held public names, which the top of the package still has.
_WITH_PUBLIC_NAMES = (
    *("batches", "detection", "methods", "milp", "milp.options", "results", "soft_output"),
    *("detectors.native.engine", "study.summary", "study.result", "study.runner"),
)
# A pickled figure or error names these.
_WITH_PRIVATE_NAMES = {
    "study.curves": ("study.report.curves", "Curve"),
    "study.figures": ("study.report.figures", "_ColumnFigure"),
    "study.plots": ("study.report.legend", "_Drawn"),
    "study.database": ("study.store.database", "LockedError"),
}


class _Forwarding(types.ModuleType):
    """An old module, which loads its successor only when a pickle asks for its class."""

    def __getattr__(self, name: str) -> Any:
        module, known = _WITH_PRIVATE_NAMES[self.__name__.partition(".")[2]]
        if name != known:
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__package__}.{module}"), name)


def register_old_modules(package: str) -> None:
    for old in _WITH_PUBLIC_NAMES:
        sys.modules[f"{package}.{old}"] = sys.modules[package]
    for old in _WITH_PRIVATE_NAMES:
        sys.modules[f"{package}.{old}"] = _Forwarding(f"{package}.{old}")
