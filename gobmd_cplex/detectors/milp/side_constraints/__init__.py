"""The user's own constraints on x.

1. `reading.py` runs the user's function once, and takes out what it has added.
2. `scaling.py` brings each variable and row to the size 1, and refuses what is out of range.
3. `writing.py` copies them into each MILP, under the names that `names.py` allows.
   `convex.py` has the cuts for quadratic rows that cannot be made linear.
4. `kinds.py` tests each vector that CPLEX offers, without CPLEX.

CPLEX may be given a looser constraint than the user's, but never a tighter one. So its bound stays
valid, and our own test keeps a vector that breaks a constraint from becoming the answer.

Unless all constraints are one-sided or equality rows on integers, with coefficients within a factor
of 1,000, a second solve with other arithmetic checks the first. `nodes` and `seconds` count both.
"""
