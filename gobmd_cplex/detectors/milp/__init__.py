"""The paper's MILP in CPLEX. This is the only package that imports cplex or docplex.

With the paper open, read `cuts.py`, `model.py` and `algorithms.py`, in that order. `proof.py`
starts the algorithms and keeps them exact at any SNR, and `tuned/` has what the default
method adds.
"""
