"""Telling a person who waits that kernels are being compiled. Scripts and pipes stay silent."""

import functools
import sys
from collections.abc import Callable

NOTICE = (
    "gobmd: compiling on first use, which takes about a minute for all methods together. "
    'The command "gobmd compile" does it all at once.'
)


def _print_for_a_person(text: str) -> None:
    if sys.stderr is not None and (sys.stderr.isatty() or is_notebook()):
        print(text, file=sys.stderr, flush=True)


show: Callable[[str], object] = _print_for_a_person  # MATLAB's server puts its own here


@functools.cache
def announce_compiling() -> None:
    show(NOTICE)


def is_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")
