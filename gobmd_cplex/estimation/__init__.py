"""Estimates of the channel from quantized pilots."""
