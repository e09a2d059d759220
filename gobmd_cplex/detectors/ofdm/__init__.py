"""Detection for OFDM, by FFTs and without the dense matrix."""
