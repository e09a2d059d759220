"""Bounds on the error rate of ML over Rayleigh fading.

1. `antenna.py` computes M(t), which describes what one antenna sees of two vectors.
2. `pairs.py` turns M(t) into the error probability of a pair, and sums that over all rivals.
3. `bounds.py` holds the public functions.

Nothing here needs CPLEX or compilation.
"""
