"""Passing a kernel its memory without Numba looking at every array in it.

At each call Numba works out the types of the arguments. For a workspace of nested named tuples,
that takes longer than a small solve.
"""

from typing import Any

import numba
from numba.extending import typeof_impl


class Typed(tuple[Any, ...]):
    """A stand-in for a named tuple in calls of kernels, which remembers its type.

    The type stays right, since neither a tuple nor the layout of our arrays ever changes.
    """

    def __init__(self, memory: tuple[Any, ...]) -> None:
        self._numba_type_ = numba.typeof(memory)  # a call reads this, where Numba knows the name


typeof_impl.register(Typed, lambda typed, _: typed._numba_type_)
