"""The error rate of ML by importance sampling. `docs/bounds.md` derives the estimator.

1. `rivals.py` draws a pair of vectors, in proportion to how easily they are confused.
2. `trials.py` draws a channel and samples that confuse them, solves, and weights the error back.
3. `sums.py` adds up the trials, and `point.py` runs one SNR until its interval is narrow enough.
4. `estimate.py` has the public function, and `result.py` what it returns.
"""
