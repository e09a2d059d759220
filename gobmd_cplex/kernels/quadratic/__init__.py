"""The quadratic bound, with one module for each step, which also has that step's proof.

1. `parabolas.py` builds a quadratic q <= f on the vectors of a box that have f <= U.
2. `shifts.py` turns q into a lower bound L over the levels, and `shift_search.py` raises L.
3. `reduction.py` uses the slack U - L to narrow the margins' intervals and to cut off levels.
4. `ordering.py` and `enumeration.py` list the vectors with q < U, as a sphere decoder does.
   `leaves.py` rules out most of them without computing f.

`bound.py` runs these steps on one box after another.

Only the vectors x = y + d with f(x) <= U matter. `tests/kernels/quadratic/test_quadratic.py` checks
each step on every vector of small problems.
"""
