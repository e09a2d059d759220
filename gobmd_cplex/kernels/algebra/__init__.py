"""Vectors and matrices, for kernels that may not allocate."""
