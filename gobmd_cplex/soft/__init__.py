"""Likelihood ratios of bits.

The objective F is f plus the costs of any priors. A bit's **distance** is the least F among the
vectors that differ in that bit from the best vector, less the least F of all. Its max-log ratio is
that distance, with the sign of the best vector's bit.

- `priors.py` turns a decoder's ratios into a cost for each point.
- `all_vectors.py` visits every vector. That gives exact posteriors, and serves "exhaustive".
- `bits.py` chooses one box after another in which a bit is flipped, from `regions.py`.
  `by_native.py` searches them in compiled code unless one enumeration settles all bits, and
  `by_method.py` hands them to any other exact method.
- `ratios.py` chooses among these, and computes the ratios.
"""
