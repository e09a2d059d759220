"""The error rate of ML by importance sampling.

1. `rivals.py` draws a pair of vectors, in proportion to how easily they are confused.
2. `trials.py` draws a channel and samples that confuse them, solves, and weights the error back.
3. `sums.py` adds up the trials, and `point.py` runs one SNR until its interval is narrow enough.
4. `estimate.py` has the public function, and `result.py` what it returns.

A trial draws a pair (x, x′) with the probability π. It draws each antenna's channel h and sample r
in proportion to p(h) √(P(r | x) P(r | x′)). The product B of the antennas' integrals is the pair's
Bhattacharyya bound, and the draw gives an unbiased estimate of it. If ML returns one of the two,
the trial counts an error for the other, with the weight B exp(-|f(x′) - f(x)| / 2) / (π M), where M
is the number of vectors. Every error of ML belongs to exactly one pair, so the mean is unbiased.
A trial whose weight would be small is solved only now and then, and weighs more if it is.
"""
