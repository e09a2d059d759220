from typing import NamedTuple

import numba
import numpy as np

from gobmd_cplex.kernels.jit.typed import Typed


class Memory(NamedTuple):
    values: np.ndarray
    scale: float


def test_a_typed_tuple_shares_the_code_and_the_arrays_of_the_one_that_it_stands_for():
    @numba.njit
    def scale(memory):
        memory.values[0] *= memory.scale

    memory, single = Memory(np.ones(1), 3.0), Memory(np.ones(1, np.float32), 5.0)
    for given in (memory, Typed(memory), Typed(single)):
        scale(given)
    assert (memory.values[0], single.values[0], len(scale.signatures)) == (9, 5, 2)
